model:
  class_path: DesignTask
  init_args:
    bank:
      call: design.ladder_bank
      first: {call: design.least_squares_halfband, shape: [9, 15], slope: 3}
card:
  description: Quincunx ladder of a 9×15 half-band filter with a hexagonal passband.
  source: >-
    T. Cooklev, A. Nishihara, T. Yoshida and M. Sablatash, Regular Multidimensional Linear Phase FIR
    Digital Filter Banks and Wavelet Bases
