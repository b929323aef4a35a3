# A two-channel orthogonal bank of 8 taps that trades zeros at π for smoothness.
model:
  class_path: DesignTask
  init_args:
    bank: {call: OrthogonalBank, lattice: 2, stages: 3}
    loss: {call: losses.Smoothness}
    fits:
      # A selective filter already has its spare zeros on the unit circle, as the smoothest does.
      - {loss: {call: losses.Stopband, edge: 0.8}, zeros: 2, starts: 3}
      - {zeros: 2, starts: 1}
card:
  description: An orthogonal wavelet of 8 taps with 2 vanishing moments, smoother than db4.
  figures:
    sobolev_exponent: {call: metrics.sobolev_exponent}
