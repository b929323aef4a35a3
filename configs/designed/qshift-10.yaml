# The bank of a dual tree's levels after the first, with 10 taps.
model:
  class_path: DesignTask
  init_args:
    bank:
      call: design.qshift
      taps: 10
      # The analyticity and shift variance of Kingsbury's filter of this length, at levels 3, 4, 5.
      targets: [[-26.0, -17.6], [-25.5, -19.3], [-21.0, -16.1]]
card:
  description: A q-shift bank of 10 taps, for the dual tree.
  figures:
    analyticity: {call: metrics.analyticity}
    shift_variance: {call: metrics.shift_variance}
