model:
  class_path: DesignTask
  init_args:
    bank: {call: design.three_five_bank, lattice: quincunx}
card:
  description: The linear-phase pair with 3 and 5 taps across.
  source: >-
    S. Belayneh, The Identity of Zeros of Higher and Lower Dimensional Filter Banks and the
    Construction of Multidimensional Nonseparable Wavelets, George Mason University dissertation,
    2008
  figures:
    sobolev_exponent: {call: metrics.sobolev_exponent}
    synthesis_sobolev_exponent: {call: metrics.sobolev_exponent, side: synthesis}
    coding_gain: {call: metrics.coding_gain, model: isotropic, levels: 6}
