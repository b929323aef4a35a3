"""What a level does, from structure alone: borders, stencils and output sizes."""
