# Four orthogonal bands on the hexagonal lattice: a lowpass and three directions.
model:
  class_path: DesignTask
  init_args:
    bank: {call: OrthogonalBank, lattice: hexagonal, stages: 6}
    loss:
      call: losses.Stopband
      centers: [[0, 0], [0, 1], [0.7, 0.5], [0.7, -0.5]]
    fits:
      - {zeros: 1, starts: 2}
card:
  description: An orthogonal bank whose detail bands pass frequencies at about 90°, 30° and 150° to axis 0.
  figures:
    stopband_energy: {call: metrics.stopband_energy, centers: [[0, 0], [0, 1], [0.7, 0.5], [0.7, -0.5]]}
