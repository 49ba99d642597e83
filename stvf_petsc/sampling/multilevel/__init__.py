"""Multilevel Monte Carlo (Giles, Operations Research 56, 2008; Acta Numerica 24, 2015)."""
