# The bank of a dual tree's levels after the first, with 14 taps.
model:
  class_path: DesignTask
  init_args:
    bank:
      call: design.qshift
      taps: 14
      # The analyticity and shift variance of Kingsbury's filter of this length, at levels 3, 4, 5.
      targets: [[-39.0, -19.0], [-35.4, -24.9], [-33.8, -24.2]]
card:
  description: A q-shift bank of 14 taps, for the dual tree.
  figures:
    analyticity: {call: metrics.analyticity}
    shift_variance: {call: metrics.shift_variance}
