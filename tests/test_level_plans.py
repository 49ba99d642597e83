"""The choice of levels and samples, on corrections whose law is known and that cost nothing."""

import numpy as np
import pytest
from scipy.optimize import minimize

from stvf_petsc.sampling.multilevel.measured import Level
from stvf_petsc.sampling.multilevel.plan import Aim, _best_numbers, first_round, next_round
from stvf_petsc.sampling.multilevel.rates import Rates, estimated_bias

AIM = Aim(rmse=0.02, max_work=1e19, max_samples=None, is_random=True)
# The bias on each level, and the rate at which the variances fall.
LAWS = {
    "first order": (lambda level: 0.3 / 2**level, 2),
    "a jump": (lambda level: 0.1 / 2 ** (level / 2), 1),
    "second order hides first": (lambda level: 1 / 4**level - 0.2 / 2**level, 2),
    "a small correction by chance": (lambda level: 0.3 / 2 ** (level - (level == 3)), 2),
    "alternating": (lambda level: 0.3 * (-0.5) ** level, 1),
    "coarse levels miss a feature": (lambda level: 0.5 / (1 + 4.0 ** (level - 3)), 2),
    "no bias": (lambda level: 0, 1),
}


def estimate(bias, beta, random):
    samples = []
    planned = first_round(AIM)
    while planned.samples:
        samples += [[]] * (len(planned.samples) - len(samples))
        for level, count in enumerate(planned.samples):
            mean = bias(level) - (bias(level - 1) if level else 0)
            deviation = 0.1 * 2 ** (-beta * level / 2) if level else 0.3
            samples[level] = np.append(samples[level], random.normal(mean, deviation, count))
        levels = [
            Level(samples=len(x), mean=x.mean(), variance=x.var(ddof=1), work=1e5 * 8**level)
            for level, x in enumerate(samples)
        ]
        planned = next_round(levels, AIM, obstacle=None)
    assert planned.remedy is None
    return sum(level.mean for level in levels), len(levels)


@pytest.mark.parametrize("law", LAWS)
def test_the_error_over_many_seeds_is_the_wanted_one(law):
    bias, beta = LAWS[law]
    random = np.random.default_rng(0)
    errors, levels = np.transpose([estimate(bias, beta, random) for _ in range(100)])
    assert 0.4 < np.sqrt(np.mean(errors**2)) / AIM.rmse < 1.1
    remaining = np.cumsum(abs(np.diff([bias(level) for level in range(30)]))[::-1])[::-1]
    enough = max(np.argmax(remaining < AIM.rmse / 2), 2)
    assert np.median(levels) - 1 <= enough + 2


@pytest.mark.parametrize("seed", range(5))
def test_no_optimiser_finds_cheaper_numbers_of_samples(seed):
    random = np.random.default_rng(seed)
    variances, works, counts = np.exp(random.uniform(0, 4, (3, 4)))
    error = 0.7 * np.sqrt((variances / counts).sum())
    found = _best_numbers(variances, works, counts, error=error)
    best = minimize(
        lambda logarithms: np.log(np.exp(logarithms) @ works),
        np.log(4 * counts),
        bounds=[(low, None) for low in np.log(counts)],
        constraints={"type": "ineq", "fun": lambda n: 1 - variances @ np.exp(-n) / error**2},
        tol=1e-12,
    )
    assert (variances / found).sum() == pytest.approx(error**2)
    assert found == pytest.approx(np.exp(best.x), rel=1e-3)


@pytest.mark.parametrize("alignment", [0, 0.5, 1])
def test_the_bias_of_a_field_is_the_norm_of_the_remaining_corrections(alignment):
    levels = [
        Level(samples=9, mean=2.0**-n, variance=0, work=8.0**n, alignment=alignment)
        for n in range(4)
    ]
    sizes = 2.0 ** -np.arange(4, 60)
    cosines = alignment ** abs(np.subtract.outer(range(56), range(56)))
    rates = Rates(alpha=1, alpha_error=0, beta=1, gamma=3)
    assert estimated_bias(levels, rates) == pytest.approx(np.sqrt(sizes @ cosines @ sizes))


def test_the_rates_of_exact_powers():
    levels = [Level(samples=10**9, mean=4.0**-n, variance=8.0**-n, work=4.0**n) for n in range(5)]
    rates = Rates.fitted_to(levels)
    assert (rates.beta, rates.gamma) == pytest.approx((3, 2))
    assert rates.alpha == pytest.approx(2, abs=0.05)
