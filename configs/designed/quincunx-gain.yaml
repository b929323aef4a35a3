# A quincunx lifting bank for coding gain on an isotropic model of images.
model:
  class_path: DesignTask
  init_args:
    bank: {call: LiftingBank, lattice: quincunx, steps: 4, size: 4, zeros: 2}
    loss: {call: losses.CodingGain, rho: 0.95, model: isotropic, levels: 6}
    fits:
      - {starts: 4}
card:
  description: Four 4×4 lifting steps with two vanishing moments a side, for six levels on images.
  figures:
    coding_gain: {call: metrics.coding_gain, model: isotropic, levels: 6}
    synthesis_zero_order: {call: metrics.zero_order, side: synthesis}
    sobolev_exponent: {call: metrics.sobolev_exponent}
    synthesis_sobolev_exponent: {call: metrics.sobolev_exponent, side: synthesis}
