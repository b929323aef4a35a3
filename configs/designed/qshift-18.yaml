# The bank of a dual tree's levels after the first, with 18 taps.
model:
  class_path: DesignTask
  init_args:
    bank:
      call: design.qshift
      taps: 18
      # The analyticity and shift variance of Kingsbury's filter of this length, at levels 3, 4, 5.
      targets: [[-41.4, -20.3], [-40.4, -32.1], [-37.7, -31.9]]
card:
  description: A q-shift bank of 18 taps, for the dual tree.
  figures:
    analyticity: {call: metrics.analyticity}
    shift_variance: {call: metrics.shift_variance}
