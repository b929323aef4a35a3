model:
  class_path: DesignTask
  init_args:
    bank:
      call: design.ladder_bank
      first: {call: design.bernstein_halfband, degrees: [2, 3]}
card:
  description: Linear-phase quincunx ladder of the flat 5×7 Bernstein half-band filter.
  source: >-
    T. Cooklev, A. Nishihara, T. Yoshida and M. Sablatash, Regular Multidimensional Linear Phase FIR
    Digital Filter Banks and Wavelet Bases
  figures:
    sobolev_exponent: {call: metrics.sobolev_exponent}
    synthesis_sobolev_exponent: {call: metrics.sobolev_exponent, side: synthesis}
    coding_gain: {call: metrics.coding_gain, model: isotropic, levels: 6}
