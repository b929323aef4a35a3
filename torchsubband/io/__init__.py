"""Reading and writing files, for both commands."""
