# A 3-D pyramid for volumes: torchsubband-train fit --config volume --data.path FILE.npy
model:
  class_path: CompactionTask
  init_args:
    bank:
      call: Pyramid
      bank:
        - call: RotatedBank
          bank:
            call: SeparableBank
            # A scan's slices differ from its rows and columns, so they get filters of their own.
            args:
              - {call: OrthogonalBank, lattice: 8, stages: 3}
              - &in_slice {call: OrthogonalBank, lattice: 4, stages: 3}
              - *in_slice
        - {call: RotatedBank, ndim: 3, bank: {call: OrthogonalBank, lattice: 4, stages: 1}}
    learning_rate: 0.02
data:
  class_path: Arrays
  init_args:
    path: volume.npy
    ndim: 3
    patch: [32, 64, 64]
    batch_size: 2
    validation: 0.15
    steps_per_epoch: 400
trainer:
  max_steps: 800
card:
  description: An orthogonal 3-D pyramid, trained to compact volumes.
