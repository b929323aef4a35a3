"""The codec's loops over coefficients, compiled by Numba. Importing one of them loads Numba."""
