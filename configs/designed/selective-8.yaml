# The two-channel orthogonal bank of 8 taps with the least stopband energy.
model:
  class_path: DesignTask
  init_args:
    bank: {call: OrthogonalBank, lattice: 2, stages: 3}
    loss: {call: losses.Stopband, edge: 0.7}
    fits:
      - {zeros: 1, starts: 1}
card:
  description: An orthogonal wavelet of 8 taps with 1 vanishing moment and the least energy above 0.7π.
  figures:
    stopband_energy: {call: metrics.stopband_energy, edge: 0.7}
    stopband_attenuation: {call: metrics.stopband_attenuation, edge: 0.7}
    sobolev_exponent: {call: metrics.sobolev_exponent}
