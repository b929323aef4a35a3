model:
  class_path: DesignTask
  init_args:
    bank: {call: design.hexagonal_qmf}
card:
  description: >-
    Four bands for hexagonal grids (see design.to_hexagonal), with three oriented highpass filters;
    nearly PR.
  source: E. P. Simoncelli, Orthogonal Sub-band Image Transforms, MIT thesis, 1988
