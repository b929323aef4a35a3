"""The containers of coefficients that transforms return."""
