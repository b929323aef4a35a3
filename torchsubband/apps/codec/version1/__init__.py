"""The reader of format version 1, which release 0.1 wrote. Nothing here may change its results."""
