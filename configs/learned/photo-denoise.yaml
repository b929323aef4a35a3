# torchsubband-train fit --config photo-denoise --data.path FOLDER --data.credit TEXT --card.licence MIT
# The shipped denoiser's FOLDER and TEXT are those described in photo.yaml.
model:
  class_path: DenoisingTask
  init_args:
    bank:
      call: apps.Denoiser
      width: 32
      shifts: 16
      pyramids:
        - call: Pyramid
          bank:
            - {call: RotatedBank, ndim: 2, bank: {call: OrthogonalBank, lattice: 8, stages: 0}}
            - {call: RotatedBank, ndim: 2, bank: {call: OrthogonalBank, lattice: 4, stages: 0}}
        - call: Pyramid
          bank:
            - {call: RotatedBank, ndim: 2, bank: {call: OrthogonalBank, lattice: 4, stages: 0}}
            - {call: RotatedBank, ndim: 2, bank: {call: OrthogonalBank, lattice: 4, stages: 0}}
    sigma: [0.016, 0.3]
    learning_rate: 0.01
data:
  class_path: Images
  init_args:
    path: photographs
    patch: 64
    batch_size: 6
    transpose: true
    downscale: [1, 1, 1, 2]
    validation: 0.15
    steps_per_epoch: 500
    validation_batches: 8
trainer:
  max_steps: 2000
  gradient_clip_val: 4
card:
  description: >-
    Two passes of learned thresholds in orthogonal pyramids, for photographs with white Gaussian
    noise. It was trained for σ from 4 to 76 on a scale of 255.
