model:
  class_path: DesignTask
  init_args:
    bank: {call: design.four_channel_bank, lattice: bcc, degree: 1}
card:
  description: Four linear-phase bands from a quincunx and an FCO Bernstein ladder.
  source: >-
    T. Cooklev, A. Nishihara, T. Yoshida and M. Sablatash, Regular Multidimensional Linear Phase FIR
    Digital Filter Banks and Wavelet Bases
  figures:
    coding_gain: {call: metrics.coding_gain, model: isotropic, levels: 1}
