# A biorthogonal linear-phase bank of 16 bands and 32 taps, for coding gain.
model:
  class_path: DesignTask
  init_args:
    bank: {call: LinearPhaseBank, lattice: 16, stages: 1, regular: false}
    loss: [{call: losses.CodingGain, rho: 0.95}, {call: losses.Balance, weight: 0.1}]
    fits:
      - {starts: 4}
card:
  description: A biorthogonal linear-phase bank of 16 bands and 32 taps, for coding gain at ρ = 0.95. DC may leak.
  figures:
    coding_gain: {call: metrics.coding_gain}
