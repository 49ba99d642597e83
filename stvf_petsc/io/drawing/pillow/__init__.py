"""Painting a picture with Pillow and NumPy, in the look of Matplotlib's defaults."""
