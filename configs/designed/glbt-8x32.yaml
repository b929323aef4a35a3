# A biorthogonal linear-phase bank of 8 bands and 32 taps, for coding gain.
model:
  class_path: DesignTask
  init_args:
    bank: {call: LinearPhaseBank, lattice: 8, stages: 3, regular: false}
    loss: [{call: losses.CodingGain, rho: 0.95}, {call: losses.Balance, weight: 0.1}]
    fits:
      # The gain cannot tell the bands apart, so stopbands first put them in order.
      - starts: 12
        seed: 1
        loss:
          - {call: losses.CodingGain, rho: 0.95}
          - {call: losses.Balance, weight: 0.01}
          - call: losses.Stopband
            centers: [[0], [0.1875], [0.3125], [0.4375], [0.5625], [0.6875], [0.8125], [0.9375]]
      - {starts: 1}
card:
  description: A biorthogonal linear-phase bank of 8 bands and 32 taps, for coding gain at ρ = 0.95. DC may leak.
  figures:
    coding_gain: {call: metrics.coding_gain}
