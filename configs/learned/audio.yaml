# A lapped transform for your sounds: torchsubband-train fit --config audio --data.path FOLDER
model:
  class_path: CompactionTask
  init_args:
    # A hop of 16 ms at 8 kHz. Raise `bands` and `patch` with the sample rate.
    bank: {call: CosineBank, bands: 128, overlap: 3}
    step: 0.5
    learning_rate: 0.005
data:
  class_path: Audio
  init_args:
    path: sounds
    patch: 1536
    batch_size: 32
    steps_per_epoch: 100
trainer:
  max_steps: 300
card:
  description: An orthogonal cosine-modulated bank, trained to compact sounds.
  figures:
    prototype_attenuation: {call: metrics.prototype_attenuation}
