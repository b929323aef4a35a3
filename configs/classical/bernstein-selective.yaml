model:
  class_path: DesignTask
  init_args:
    bank:
      call: BernsteinBank
      lattice: quincunx
      degree: 4
      zeros: 4
      alpha: {call: design.bernstein_alpha, degree: 4, zeros: 4, edge: 0.65}
card:
  description: >-
    Quincunx ladder of the 9×9 Bernstein filter of order 4 with the least stopband energy.
  source: >-
    T. Cooklev, A. Nishihara, T. Yoshida and M. Sablatash, Regular Multidimensional Linear Phase FIR
    Digital Filter Banks and Wavelet Bases
  figures:
    coding_gain: {call: metrics.coding_gain, model: isotropic, levels: 6}
