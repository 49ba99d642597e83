"""`denoise` against scikit-image's `denoise_tv_chambolle`, and on a large photograph."""

import resource
import sys
from functools import partial
from time import perf_counter

import numpy as np
from skimage import data, transform
from skimage.restoration import denoise_tv_chambolle

import stvf_petsc as stvf


def measure(name, denoise, clean, repeats=3):
    noisy, times = clean + 0.1 * np.random.default_rng(0).normal(size=clean.shape), []
    for _ in range(repeats):
        started = perf_counter()
        found = denoise(noisy, weight=0.08)
        times.append(perf_counter() - started)
    print(f"{name}: {-10 * np.log10(np.mean((found - clean) ** 2)):.2f} dB in {min(times):.2f} s")
    return min(times)


if __name__ == "__main__":
    camera = data.camera() / 255
    ours = measure("ours", stvf.denoise, camera)
    for name, how in ("default", {}), ("converged", {"eps": 1e-6, "max_num_iter": 2000}):
        theirs = measure(f"scikit-image, {name}", partial(denoise_tv_chambolle, **how), camera)
        print(f"  ratio {theirs / ours:.1f}")
    if "large" in sys.argv:
        shown = partial(stvf.denoise, options={"stvf_progress": True})
        measure("12 megapixels", shown, transform.resize(camera, (3000, 4000)), 1)
        print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB")
