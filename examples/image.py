"""Denoise a picture, and see where the result is uncertain."""

import numpy as np
from mpi4py import MPI
from PIL import Image

import stvf_petsc as stvf

y, x = np.mgrid[-1:1:128j, -1:1:128j]
clean = 0.25 + 0.5 * (x**2 + y**2 < 0.5) - 0.3 * (np.maximum(abs(x), abs(y)) < 0.25)
noisy = clean + 0.1 * np.random.default_rng(0).normal(size=clean.shape)

found = stvf.denoise_samples(noisy, samples=4)  # stvf.denoise(noisy) gives the image alone
if MPI.COMM_WORLD.rank == 0:
    before, after = np.std(noisy - clean), np.std(found.image - clean)
    print(f"the weight {found.weight:.3f} lowers the error from {before:.3f} to {after:.3f}")
    panels = np.hstack([noisy, found.image, found.mean, 5 * found.deviation])
    Image.fromarray(np.uint8(255 * panels.clip(0, 1))).save("image.png")
