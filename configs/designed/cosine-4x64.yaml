# The most selective orthogonal cosine-modulated bank of 4 bands and 64 taps that `fit` finds.
model:
  class_path: DesignTask
  init_args:
    bank: {call: CosineBank, bands: 4, overlap: 8}
    fits:
      - {}
card:
  description: An orthogonal cosine-modulated bank of 4 bands and 64 taps, for audio.
  figures:
    prototype_attenuation: {call: metrics.prototype_attenuation}
