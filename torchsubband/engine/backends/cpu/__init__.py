"""The CPU kernels: one tiled loop for every lattice, border mode and direction.

A level is cut into tiles that fit the cache, and each tile goes through three steps.

1. It is gathered into scratch memory, one channel per polyphase component or band, with its
   halo and its borders filled in.
2. It is filtered. With the channels flattened, every tap is a constant offset, so each
   factor of a separable bank is one pass of long vector sums.
3. The result is scattered, folding back whatever fell beyond the borders.

The compiled code (`loops`, `copies` and `sums`) knows nothing of lattices or borders. It follows
tables, which `tiles`, `transfers` and `passes` build once per shape and `program` puts together.
"""
