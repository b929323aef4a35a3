"""Design losses, which add to any training loss."""
