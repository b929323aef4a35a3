# An orthogonal wavelet for volumes that is truly three-dimensional.
model:
  class_path: DesignTask
  init_args:
    bank: {call: OrthogonalBank, lattice: fco, stages: 9}
    loss: {call: losses.Regularity, order: 3}
    fits:
      # Of the filters that have the zeros, the fit keeps the most selective.
      - {zeros: 3, starts: 64}
card:
  description: An orthogonal wavelet on the FCO lattice, of 128 taps, with three vanishing moments.
  figures:
    sobolev_exponent: {call: metrics.sobolev_exponent}
    stopband_energy: {call: metrics.stopband_energy}
