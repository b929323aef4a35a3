# An orthogonal bank of 8 bands and 32 taps, for coding gain alone.
model:
  class_path: DesignTask
  init_args:
    bank: {call: OrthogonalBank, lattice: 8, stages: 3, regular: false}
    loss: {call: losses.CodingGain, rho: 0.95}
    fits:
      - {starts: 6}
card:
  description: An orthogonal bank of 8 bands and 32 taps, for coding gain at ρ = 0.95. DC may leak.
  figures:
    coding_gain: {call: metrics.coding_gain}
