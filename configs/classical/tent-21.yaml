model:
  class_path: DesignTask
  init_args:
    bank: {call: design.tent_bank, length: 21}
card:
  description: Synthesis by [1, 2, 1], analysis by its 21-tap inverse; nearly PR.
  source: E. P. Simoncelli, Orthogonal Sub-band Image Transforms, MIT thesis, 1988
  figures:
    coding_gain: {call: metrics.coding_gain, levels: 4}
