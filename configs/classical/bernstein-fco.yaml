model:
  class_path: DesignTask
  init_args:
    bank:
      call: design.ladder_bank
      first: {call: design.bernstein_halfband, degrees: [1, 1, 1]}
card:
  description: Linear-phase ladder of the flat 3×3×3 Bernstein half-band filter.
  source: >-
    T. Cooklev, A. Nishihara, T. Yoshida and M. Sablatash, Regular Multidimensional Linear Phase FIR
    Digital Filter Banks and Wavelet Bases
  figures:
    coding_gain: {call: metrics.coding_gain, model: isotropic, levels: 3}
