# torchsubband-train fit --config photo-2 --data.path FOLDER --data.credit TEXT --card.licence MIT
# For the shipped bank, FOLDER and TEXT are those that photo.yaml gives.
model:
  class_path: CodecTask
  init_args:
    bank:
      call: Pyramid
      mode: mirror
      bank:
        - {call: RotatedBank, ndim: 2, mirror: true, bank: {call: LinearPhaseBank, lattice: 8, stages: 3}}
        - {call: RotatedBank, ndim: 2, mirror: true, bank: {call: LinearPhaseBank, lattice: 4, stages: 3}}
    learning_rate: 0.02
data:
  class_path: Images
  init_args:
    path: photographs
    patch: 160
    batch_size: 4
    transpose: true
    validation: 0.15
    steps_per_epoch: 1000
    validation_batches: 12
trainer:
  max_steps: 3000
card:
  description: >-
    A biorthogonal pyramid for the image codec, trained on the codec's own cost, with 8×8 bands of
    32×32 taps and then 4×4 bands of the lowpass. Borders are mirrored, and the detail bands of each
    level are rotated.
