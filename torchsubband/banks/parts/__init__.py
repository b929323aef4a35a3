"""What families are made of: rotations, cascades, factorisations and moments."""
