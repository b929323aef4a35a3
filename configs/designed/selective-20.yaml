# The two-channel orthogonal bank of 20 taps with the least stopband energy.
model:
  class_path: DesignTask
  init_args:
    bank: {call: OrthogonalBank, lattice: 2, stages: 9}
    loss: {call: losses.Stopband, edge: 0.6}
    fits:
      - {zeros: 4, starts: 1}
card:
  description: An orthogonal wavelet of 20 taps with 4 vanishing moments and the least energy above 0.6π.
  figures:
    stopband_energy: {call: metrics.stopband_energy, edge: 0.6}
    stopband_attenuation: {call: metrics.stopband_attenuation, edge: 0.6}
    sobolev_exponent: {call: metrics.sobolev_exponent}
