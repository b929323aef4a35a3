# The two-channel orthogonal bank of 12 taps with the least stopband energy.
model:
  class_path: DesignTask
  init_args:
    bank: {call: OrthogonalBank, lattice: 2, stages: 5}
    loss: {call: losses.Stopband, edge: 0.65}
    fits:
      - {zeros: 2, starts: 4}
card:
  description: An orthogonal wavelet of 12 taps with 2 vanishing moments and the least energy above 0.65π.
  figures:
    stopband_energy: {call: metrics.stopband_energy, edge: 0.65}
    stopband_attenuation: {call: metrics.stopband_attenuation, edge: 0.65}
    sobolev_exponent: {call: metrics.sobolev_exponent}
