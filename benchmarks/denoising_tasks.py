"""What benchmarks/denoising.py runs in the processes of this version, or of the release."""

import resource
from time import process_time

import numpy as np
from skimage import color, data, transform, util
from skimage.restoration import denoise_tv_chambolle

import stvf_petsc as stvf

NOISE = 0.1  # the standard deviation, where white is 1
WEIGHT = 0.08
TIGHT = 1e-4  # the tolerance of what stands for the exact minimiser


def psnr(picture, clean):
    """The peak signal-to-noise ratio in dB, where white is 1."""
    return -10 * np.log10(np.mean((picture - clean) ** 2))


def clean_picture(name):
    picture = util.img_as_float(getattr(data, name)())
    return color.rgb2gray(picture) if picture.ndim == 3 else picture


def with_noise(clean):
    return clean + NOISE * np.random.default_rng(0).normal(size=clean.shape)


def timed(function, *arguments, repeats=5, **keywords):
    """The function's value, and the least CPU time that it takes."""
    times = []
    for _ in range(repeats):
        started = process_time()
        value = function(*arguments, **keywords)
        times.append(process_time() - started)
    return value, min(times)


def picture(name, weight):
    clean = clean_picture(name)
    found, seconds = timed(stvf.denoise, with_noise(clean), weight, repeats=3)
    return {"seconds": seconds, "psnr": psnr(found, clean)}


def against_chambolle(name):
    noisy = with_noise(clean_picture(name))
    exact = stvf.denoise(noisy, WEIGHT, tol=TIGHT)
    ours, our_seconds = timed(stvf.denoise, noisy, WEIGHT, full_output=True)
    theirs, their_seconds = timed(denoise_tv_chambolle, noisy, WEIGHT)
    return {
        "our_seconds": our_seconds,
        "their_seconds": their_seconds,
        "our_distance": np.std(ours.image - exact),
        "their_distance": np.std(theirs - exact),
        "bound": ours.error_bound,
    }


def against_condat(weight):
    """The fastest of the package's three methods counts."""
    import TVDCondat2013 as condat

    noisy = with_noise(np.repeat(np.random.default_rng(1).random(100), 10_000))
    ours, our_seconds = timed(stvf.denoise, noisy, weight)
    methods = condat.tvd_2013, condat.tvd_2017, condat.tvd_tautstring
    runs = [timed(method, noisy, weight, repeats=3) for method in methods]
    return {
        "our_seconds": our_seconds,
        "their_seconds": min(seconds for _, seconds in runs),
        "difference": np.abs(ours - runs[0][0]).max(),
    }


def large_picture():
    noisy = with_noise(transform.resize(clean_picture("camera"), (3000, 4000)))
    return timed(stvf.denoise, noisy, WEIGHT, repeats=1)[1]


def volume(length):
    """The memory is the growth of the process's peak, and includes the input as float64."""
    stvf.denoise(np.eye(3), 1)
    kilobytes_before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    z, y, x = np.ogrid[-1 : 1 : length * 1j, -1 : 1 : length * 1j, -1 : 1 : length * 1j]
    noisy = with_noise(x**2 + y**2 + z**2 < 0.5)
    _, seconds = timed(stvf.denoise, noisy, WEIGHT, options={"stvf_progress": True}, repeats=1)
    kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - kilobytes_before
    return {"seconds": seconds, "bytes": 1024 * kilobytes / noisy.size}


def certificates(cases):
    """The true distance over the bound, in those cases in which the reference can tell."""
    from pixel_references import REFERENCE_ERROR, known_distance, random_case

    ratios = []
    for seed in range(cases):
        array, keywords, exact = random_case(seed)
        found = stvf.denoise(array, full_output=True, **keywords)
        distance = known_distance(found.image, exact, keywords["mask"])
        if distance > REFERENCE_ERROR * np.ptp(array):
            ratios.append(distance / found.error_bound)
    return ratios


def deviations(weight, samples):
    """Our deviation over that of Metropolis's method at each pixel, and with half the step."""
    from pixel_references import metropolis

    from stvf_petsc.imaging.posterior import default_step

    noisy = with_noise(np.kron(np.eye(2), np.full((4, 4), 0.5)))
    _, reference = metropolis(noisy, weight, NOISE, chains=100, sweeps=4000)
    how = {"samples": samples, "sigma": NOISE * (2 / weight) ** 0.5}
    half_step = weight * default_step(strength=2**0.5 * weight / NOISE) / 2
    return [
        (stvf.denoise_samples(noisy, weight, dt=dt, **how).deviation / reference).ravel().tolist()
        for dt in (None, half_step)
    ]
