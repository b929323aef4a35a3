# The bank of a dual tree's levels after the first, with 32 taps.
model:
  class_path: DesignTask
  init_args:
    bank:
      call: design.qshift
      taps: 32
      # The analyticity and shift variance of Kingsbury's filter of this length, at levels 3, 4, 5.
      targets: [[-64.2, -22.6], [-61.2, -43.9], [-60.6, -54.1]]
card:
  description: A q-shift bank of 32 taps, for the dual tree.
  figures:
    analyticity: {call: metrics.analyticity}
    shift_variance: {call: metrics.shift_variance}
