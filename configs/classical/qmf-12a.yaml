model:
  class_path: DesignTask
  init_args:
    bank: {call: design.qmf, design: 12A}
card:
  description: Symmetric 12-tap QMF 12A designed by frequency sampling; nearly PR.
  source: E. P. Simoncelli, Orthogonal Sub-band Image Transforms, MIT thesis, 1988
  figures:
    aliasing_error: {call: design.aliasing_error}
    orthogonality_error: {call: design.orthogonality_error}
    coding_gain: {call: metrics.coding_gain, levels: 4}
