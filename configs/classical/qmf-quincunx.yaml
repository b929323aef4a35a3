model:
  class_path: DesignTask
  init_args:
    bank: {call: design.quincunx_qmf}
card:
  description: Two quincunx bands from one symmetric 25-tap prototype; nearly PR.
  source: E. P. Simoncelli, Orthogonal Sub-band Image Transforms, MIT thesis, 1988
  figures:
    coding_gain: {call: metrics.coding_gain, model: isotropic, levels: 6}
