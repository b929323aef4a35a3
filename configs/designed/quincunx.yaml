# An orthogonal quincunx bank with a diamond-shaped passband and two vanishing moments.
model:
  class_path: DesignTask
  init_args:
    bank: {call: OrthogonalBank, lattice: quincunx, stages: 9}
    loss:
      - {call: losses.Stopband}
      - {call: losses.Regularity, order: 2, weight: 0.1}
    learning_rate: 0.05
    # Adam comes near a minimum. This reaches it, and makes the zeros exact.
    fits:
      - {zeros: 2, starts: 8}
trainer:
  max_steps: 200
card:
  description: An orthogonal quincunx bank of 60 taps, selective, with a zero of order 2.
  figures:
    stopband_energy: {call: metrics.stopband_energy}
