# A wavelet for the columns of a table: torchsubband-train fit --config table --data.path FILE.csv
model:
  class_path: CompactionTask
  init_args:
    bank: sym4
    levels: 4
    step: 1.0
    learning_rate: 0.01
data:
  class_path: Tables
  init_args:
    path: signals.csv
    patch: 128
    batch_size: 32
    steps_per_epoch: 100
trainer:
  max_steps: 200
card:
  description: An orthogonal wavelet of 8 taps, trained to compact measured signals.
