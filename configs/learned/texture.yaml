# Adapts `photo` to one texture: torchsubband-train fit --config texture --data.path IMAGE
model:
  class_path: CompactionTask
  init_args:
    bank: photo
    learning_rate: 0.005
data:
  class_path: Images
  init_args:
    path: texture.png
    patch: [64, 256]
    batch_size: 8
    # A texture's directions are worth learning, and flips would hide them.
    flips: false
    validation: 0.15
    steps_per_epoch: 200
trainer:
  max_steps: 400
card:
  description: The pyramid for photographs, adapted to one texture.
