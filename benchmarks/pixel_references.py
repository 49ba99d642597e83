"""Slow references for small pictures, which share no code with the package."""

import numpy as np
from scipy import sparse

LAST_SMOOTHING = 1e-11  # of the range of the values
REFERENCE_ERROR = 1e-7  # of that range: below this, `minimiser` cannot tell a distance from zero
MOST_NEWTON_STEPS = 40
# Newton's method stops at this gain in energy, over the smoothing times the weight.
DECREMENTS = 11 * [1e-3] + [1e-12]


def differences(shape, spacing, channels):
    """The matrix of forward differences, with a block of rows for each channel and axis."""
    blocks = []
    for axis, (length, size) in enumerate(zip(shape, spacing, strict=True)):
        along = (np.eye(length, k=1) - np.eye(length)) / size
        along[-1] = 0
        before = sparse.eye(int(np.prod(shape[:axis])))
        after = sparse.eye(int(np.prod(shape[axis + 1 :])))
        blocks.append(sparse.kron(sparse.kron(before, along), after))
    return sparse.kron(sparse.eye(channels), sparse.vstack(blocks)).toarray()


def minimiser(g, weight, *, known=True, spacing=None, eps=0.0):
    """That of Σ known (u - g)² / 2 + Σ weight |∇u|_ε. The first axis has coupled channels.

    It is found by Newton's method with a line search, for a falling sequence of ε.
    """
    channels, *shape = g.shape
    pixels = g[0].size
    matrix = differences(shape, spacing or [1] * len(shape), channels)
    by_pixel = matrix.reshape(-1, pixels, g.size)
    known = np.broadcast_to(known, g.shape).ravel()
    weights = np.broadcast_to(weight, shape).ravel()
    data = np.where(known, g.ravel(), 0)

    def energy(u, smoothing):
        lengths = np.sqrt(((by_pixel @ u) ** 2).sum(axis=0) + smoothing**2)
        return known @ (u - data) ** 2 / 2 + weights @ lengths

    u = data.copy()
    size = np.ptp(data) or 1
    smoothings = np.geomspace(size, eps or LAST_SMOOTHING * size, len(DECREMENTS))
    for smoothing, decrement in zip(smoothings, DECREMENTS, strict=True):
        for _ in range(MOST_NEWTON_STEPS):
            gradients = by_pixel @ u
            lengths = np.sqrt((gradients**2).sum(axis=0) + smoothing**2)
            along = np.einsum("kp,kpn->pn", gradients / lengths, by_pixel)
            stiffness = weights / lengths
            hessian = matrix.T * np.tile(stiffness, len(by_pixel)) @ matrix
            hessian -= along.T * stiffness @ along
            hessian += np.diag(known + 1e-14 * hessian.diagonal() + 1e-14)
            slope = known * (u - data) + weights @ along
            step = np.linalg.solve(hessian, -slope)
            before = energy(u, smoothing)
            share = 1.0
            while energy(u + share * step, smoothing) > before and share > 1e-9:
                share /= 2
            u += share * step
            if -slope @ step < decrement * smoothing * weights.mean():
                break
    return u.reshape(g.shape)


def random_case(seed):
    """An array with its colours first, the keywords for `denoise`, and the exact result."""
    random = np.random.default_rng(seed)
    dimension = random.integers(1, 4)
    shape = tuple(random.integers(1, [0, 30, 8, 5][dimension], dimension) + 1)
    channels = random.choice([1, 1, 2, 3])
    g = random.integers(0, 2, (channels, *shape)).cumsum(axis=-1) % 2
    g = g + random.choice([0, 0.02, 0.3]) * random.normal(size=g.shape)
    weight = 10 ** random.uniform(-2.5, 0.7)
    if random.random() < 0.3:
        weight = weight * random.choice([0, 0.5, 1, 3], shape, p=[0.1, 0.3, 0.3, 0.3])
    missing = random.random(g.shape) < random.choice([0, 0, 0.2, 0.6])
    missing.reshape(channels, -1)[:, 0] = False
    spacing = list(random.choice([0.5, 1, 1, 4], dimension))
    eps = random.choice([0, 0, 0, 1e-3, 0.3])
    coupled = bool(random.integers(2))
    groups = [slice(None)] if coupled else [slice(k, k + 1) for k in range(channels)]
    exact = [minimiser(g[k], weight, known=~missing[k], spacing=spacing, eps=eps) for k in groups]

    scale = 10.0 ** random.choice([0, 0, -30, 4, 30])
    offset = scale * random.choice([0, 0, -7, 1e4])
    tol = random.choice([0, 0, 3e-2, 1e-4])
    keywords = {
        "weight": scale * weight,
        "mask": missing,
        "spacing": spacing,
        "coupled": coupled,
        "channel_axis": 0,
        "eps": scale * eps or None,
        "tol": scale * tol or None,
    }
    return offset + scale * g, keywords, offset + scale * np.concatenate(exact)


def known_distance(one, other, missing):
    """The root mean square difference where no pixel is missing."""
    return np.sqrt(np.mean((one - other)[~missing] ** 2))


def metropolis(g, weight, noise, *, known=True, chains=100, sweeps=1000):
    """The mean and the deviation of the law exp(-(Σ known (u - g)² / 2 + weight TV(u)) / noise²).

    Pixels that are two apart along both axes share no term, so they are updated together.
    """
    random = np.random.default_rng(0)

    def local_energies(u):
        down = np.diff(u, axis=1, append=u[:, -1:])
        right = np.diff(u, axis=2, append=u[:, :, -1:])
        variation = weight * np.sqrt(down**2 + right**2)
        energies = known * (u - g) ** 2 / 2 + variation
        energies[:, 1:] += variation[:, :-1]
        energies[:, :, 1:] += variation[:, :, :-1]
        return energies / noise**2

    u = np.tile(g, (chains, 1, 1))
    stride = 1.5 * noise / (1 + weight / noise)
    first_kept = sweeps // 5
    sums = np.zeros((2, *g.shape))
    for sweep in range(sweeps):
        for row, column in np.ndindex(2, 2):
            chosen = np.s_[:, row::2, column::2]
            trial = u.copy()
            trial[chosen] += stride * random.normal(size=u[chosen].shape)
            rise = (local_energies(trial) - local_energies(u))[chosen]
            is_taken = random.exponential(size=rise.shape) > rise
            u[chosen] = np.where(is_taken, trial[chosen], u[chosen])
        if sweep >= first_kept:
            sums += u.mean(axis=0), (u**2).mean(axis=0)
    mean, squares = sums / (sweeps - first_kept)
    return mean, np.sqrt(squares - mean**2)
