# The bank of a dual tree's levels after the first, with 16 taps.
model:
  class_path: DesignTask
  init_args:
    bank:
      call: design.qshift
      taps: 16
      # The analyticity and shift variance of Kingsbury's filter of this length, at levels 3, 4, 5.
      targets: [[-40.2, -19.2], [-38.0, -26.0], [-37.2, -25.5]]
card:
  description: A q-shift bank of 16 taps, for the dual tree.
  figures:
    analyticity: {call: metrics.analyticity}
    shift_variance: {call: metrics.shift_variance}
