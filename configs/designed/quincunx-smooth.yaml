# A smooth orthogonal quincunx wavelet that is truly two-dimensional.
model:
  class_path: DesignTask
  init_args:
    bank: {call: OrthogonalBank, lattice: quincunx, axes: [0, 1, 1, 0, 1, 0, 1, 1]}
    loss:
      - {call: losses.Smoothness}
      # A 1-D filter laid along a line is smooth too. The diamond stopband rules it out.
      - {call: losses.Stopband, weight: 5}
    fits:
      - {loss: {call: losses.Stopband, edge: 0.8}, zeros: 3, starts: 1}
      - {zeros: 3, starts: 1}
card:
  description: An orthogonal quincunx wavelet of 48 taps with three vanishing moments and a diamond passband.
  figures:
    sobolev_exponent: {call: metrics.sobolev_exponent}
    stopband_energy: {call: metrics.stopband_energy}
