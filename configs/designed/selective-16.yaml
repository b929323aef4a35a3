# The two-channel orthogonal bank of 16 taps with the least stopband energy.
model:
  class_path: DesignTask
  init_args:
    bank: {call: OrthogonalBank, lattice: 2, stages: 7}
    loss: {call: losses.Stopband, edge: 0.6}
    fits:
      - {zeros: 2, starts: 1}
card:
  description: An orthogonal wavelet of 16 taps with 2 vanishing moments and the least energy above 0.6π.
  figures:
    stopband_energy: {call: metrics.stopband_energy, edge: 0.6}
    stopband_attenuation: {call: metrics.stopband_attenuation, edge: 0.6}
    sobolev_exponent: {call: metrics.sobolev_exponent}
