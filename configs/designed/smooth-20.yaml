# A two-channel orthogonal bank of 20 taps that trades zeros at π for smoothness.
model:
  class_path: DesignTask
  init_args:
    bank: {call: OrthogonalBank, lattice: 2, stages: 9}
    loss: {call: losses.Smoothness}
    fits:
      # A selective filter already has its spare zeros on the unit circle, as the smoothest does.
      - {loss: {call: losses.Stopband, edge: 0.8}, zeros: 6, starts: 1}
      - {zeros: 6, starts: 1}
card:
  description: An orthogonal wavelet of 20 taps with 6 vanishing moments, smoother than db10.
  figures:
    sobolev_exponent: {call: metrics.sobolev_exponent}
