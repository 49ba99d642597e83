"""Convergence studies: the errors in h and τ on coupled paths, and their rates."""
