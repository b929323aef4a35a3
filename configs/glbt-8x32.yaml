# A biorthogonal linear-phase bank of 8 bands and 32 taps, for coding gain alone.
model:
  class_path: DesignTask
  init_args:
    bank: {call: LinearPhaseBank, lattice: 8, stages: 3, regular: false}
    loss: {call: losses.CodingGain, rho: 0.95}
    fits:
      - {starts: 16, seed: 1}
card:
  description: A biorthogonal linear-phase bank of 8 bands and 32 taps, for coding gain at ρ = 0.95. DC may leak.
  figures:
    coding_gain: {call: metrics.coding_gain}
