"""What to train a bank for: one Lightning module a file."""
