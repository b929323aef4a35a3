model:
  class_path: DesignTask
  init_args:
    bank: {call: design.three_band_qmf}
card:
  description: Three bands by matrix averaging at period 15; nearly PR at other sizes.
  source: E. P. Simoncelli, Orthogonal Sub-band Image Transforms, MIT thesis, 1988
  figures:
    coding_gain: {call: metrics.coding_gain}
