model:
  class_path: DesignTask
  init_args:
    bank: {call: design.raise_dimension, bank: db2, lattice: fco}
card:
  description: db2 raised to three dimensions; orthogonal, 16 taps.
  source: >-
    S. Belayneh, The Identity of Zeros of Higher and Lower Dimensional Filter Banks and the
    Construction of Multidimensional Nonseparable Wavelets, George Mason University dissertation,
    2008
  figures:
    sobolev_exponent: {call: metrics.sobolev_exponent}
    coding_gain: {call: metrics.coding_gain, model: isotropic, levels: 3}
