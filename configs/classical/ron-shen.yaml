model:
  class_path: DesignTask
  init_args:
    bank: {call: design.ron_shen}
card:
  description: "Ron and Shen's piecewise linear tight frame: three bands of 3 taps, decimated by 2."
  figures:
    aliasing: {call: metrics.aliasing}
    sobolev_exponent: {call: metrics.sobolev_exponent}
