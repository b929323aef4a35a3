# A two-channel orthogonal bank of 16 taps that trades zeros at π for smoothness.
model:
  class_path: DesignTask
  init_args:
    bank: {call: OrthogonalBank, lattice: 2, stages: 7}
    loss: {call: losses.Smoothness}
    fits:
      # A selective filter already has its spare zeros on the unit circle, as the smoothest does.
      - {loss: {call: losses.Stopband, edge: 0.8}, zeros: 4, starts: 3}
      - {zeros: 4, starts: 1}
card:
  description: An orthogonal wavelet of 16 taps with 4 vanishing moments, smoother than db8.
  figures:
    sobolev_exponent: {call: metrics.sobolev_exponent}
