# torchsubband-train fit --config photo --data.path FOLDER --data.credit TEXT --card.licence MIT
# For the shipped bank, FOLDER holds kodim01, 03, 07, 09, 13, 15, 19 and 21 of the Kodak suite,
# and scikit-image's astronaut, camera, chelsea and coffee, all as PNG.
# TEXT is "The Kodak Lossless True Color Image Suite, and scikit-image's bundled photographs".
model:
  class_path: CompactionTask
  init_args:
    bank:
      call: Pyramid
      bank:
        - {call: RotatedBank, ndim: 2, bank: {call: OrthogonalBank, lattice: 16, stages: 3}}
        - {call: RotatedBank, ndim: 2, bank: {call: OrthogonalBank, lattice: 4, stages: 3}}
    learning_rate: 0.01
data:
  class_path: Images
  init_args:
    path: photographs
    patch: 256
    batch_size: 4
    transpose: true
    validation: 0.15
    steps_per_epoch: 1500
    validation_batches: 8
trainer:
  max_steps: 3000
card:
  description: >-
    An orthogonal pyramid for compressing photographs, with 16×16 bands of 64×64 taps and then
    4×4 bands of the lowpass. The detail bands of each level are rotated.
