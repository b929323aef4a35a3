"""The Triton back end: a level is one launch, which reads the signal and writes its bands.

A kernel is written for each plan, as source text, and takes sizes and strides as arguments. Each
lane works out a few whole blocks of the result in registers, and shares nothing with other lanes.

- `tiles` decides which results a lane holds, and which samples and taps make them.
- `kernels` and `rim` write the text, with `source`, `sums`, `access` and `borders`.
- `launch` runs it. Only `runtime` imports Triton, and only once it is asked for.
- `checked` is the back end. It proves each kernel before its first use.
"""
