# The most selective orthogonal cosine-modulated bank of 16 bands and 384 taps that `fit` finds.
model:
  class_path: DesignTask
  init_args:
    bank: {call: CosineBank, bands: 16, overlap: 12}
    fits:
      - {}
card:
  description: An orthogonal cosine-modulated bank of 16 bands and 384 taps, for audio.
  figures:
    prototype_attenuation: {call: metrics.prototype_attenuation}
