model:
  class_path: DesignTask
  init_args:
    bank:
      call: design.raise_dimension
      bank: {call: design.raise_dimension, bank: db3, lattice: quincunx}
      lattice: fco
card:
  description: db3 raised to two and then three dimensions; orthogonal, 9 stages.
  source: >-
    S. Belayneh, The Identity of Zeros of Higher and Lower Dimensional Filter Banks and the
    Construction of Multidimensional Nonseparable Wavelets, George Mason University dissertation,
    2008
  figures:
    coding_gain: {call: metrics.coding_gain, model: isotropic, levels: 3}
