# torchsubband-train fit --config photo-denoise-2 --data.path FOLDER --data.credit TEXT --card.licence MIT
# The shipped denoiser's FOLDER and TEXT are those described in photo.yaml, and its FOLDER also
# holds scikit-image's brick.
model:
  class_path: GuidedDenoisingTask
  init_args:
    bank:
      call: apps.GuidedDenoiser
      luma: [[16, 40], [8, 40], [8, 40], [8, 40], [4, 24]]
      chroma: [[16, 24], [8, 24]]
    sigma: [0.03, 0.5]
    chroma_share: 0.3
    chroma_steps: 500
    learning_rate: 0.003
data:
  class_path: Images
  init_args:
    path: photographs
    colour: true
    patch: 64
    batch_size: 8
    transpose: true
    rotate: 0.5
    downscale: [1, 1, 2]
    validation: 0.08
    steps_per_epoch: 250
    validation_batches: 4
trainer:
  max_steps: 2500
  gradient_clip_val: 2
card:
  description: >-
    Five passes of learned shrinkage in rotated DCTs, and two over chroma that luma guides, for grey
    and colour photographs with white Gaussian noise. It was trained for σ from 4 to 74 in grey, and
    from 8 to 128 in colour, on a scale of 255.
