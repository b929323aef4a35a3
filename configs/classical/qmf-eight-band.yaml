model:
  class_path: DesignTask
  init_args:
    bank: {call: design.eight_band_qmf}
card:
  description: >-
    Eight bands for volumes sampled on the densest packing of spheres, by matrix averaging at
    period 8; nearly PR at other sizes.
  source: E. P. Simoncelli, Orthogonal Sub-band Image Transforms, MIT thesis, 1988, which leaves this case open
