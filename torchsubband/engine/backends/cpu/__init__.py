"""The CPU kernels: one compiled loop for every lattice, border mode and direction.

Each item of the batch is cut along its first axis into strips that fit the cache, and a strip goes
through one stage for each factor of the bank. A stage works in one of two ways.

- Along an axis that is not the last, it sums whole rows, straight from where they lie.
- Otherwise it copies its input into scratch memory, one channel per polyphase component, with the
  borders filled in. Every tap is then a constant offset, and the sums are long vectors.

The compiled code (`loops`, `stages`, `moves` and `sums`) knows nothing of lattices or border modes.
It follows `records`. Those that take work to make (`jobs` and `links`) do not depend on the size,
and `program` puts them together with a few integers that do.
"""
