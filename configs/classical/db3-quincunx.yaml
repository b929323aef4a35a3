model:
  class_path: DesignTask
  init_args:
    bank:
      call: design.raise_dimension
      bank: db3
      lattice: quincunx
      axes: [0, 1, 0, 1, 1]
      candidates: 12
card:
  description: db3 raised to two dimensions; orthogonal, 24 taps.
  source: >-
    S. Belayneh, The Identity of Zeros of Higher and Lower Dimensional Filter Banks and the
    Construction of Multidimensional Nonseparable Wavelets, George Mason University dissertation,
    2008
  figures:
    sobolev_exponent: {call: metrics.sobolev_exponent}
    coding_gain: {call: metrics.coding_gain, model: isotropic, levels: 6}
