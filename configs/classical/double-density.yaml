model:
  class_path: DesignTask
  init_args:
    bank: {call: design.double_density}
card:
  description: "Selesnick's double-density tight frame: three bands of 6 taps, decimated by 2."
  figures:
    aliasing: {call: metrics.aliasing}
    sobolev_exponent: {call: metrics.sobolev_exponent}
