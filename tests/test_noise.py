"""The Brownian tree and the data noise."""

import numpy as np
import pytest
from helpers import Recorder, box, unstructured
from scipy import stats

import stvf_petsc as stvf
from stvf_petsc.kernels import philox


def test_the_generator_is_philox():
    numbers = np.array([1, 2, 1000], np.intc)
    # NumPy adds one to the counter before its first block.
    streams = [np.random.Philox(key=[7, 9], counter=[n - 1, 0, 0, 2]) for n in numbers]
    expected = [2 * ((stream.random_raw() >> 12) + 0.5) / 2**52 - 1 for stream in streams]
    assert philox.vertex_uniforms(7, 9, numbers).tolist() == expected


def test_a_path_depends_on_seed_sample_mode_and_time_alone():
    times = np.random.default_rng(0).uniform(0, 5, 50)
    values = np.array([stvf.BrownianPath(7, seed=1, sample=2)(t) for t in times])
    other = stvf.BrownianPath(3, seed=1, sample=2)
    assert (np.array([other(t) for t in times[::-1]])[::-1] == values[:, :3]).all()
    for seed, sample in (2, 1), (1, 3), (0, 2):
        assert (stvf.BrownianPath(7, seed, sample)(times[0]) != values[0]).all()
    assert not other(0).any()


def test_increments_are_independent_standard_normals():
    times = np.array([0, 1e-7, 0.013, 0.3, 0.5, 0.9, 1, 1.7, 2.2, 9, 700])
    paths = np.array(
        [[stvf.BrownianPath(5, 4, sample)(t) for t in times] for sample in range(1500)]
    )
    scaled = (np.diff(paths, axis=1) / np.sqrt(np.diff(times))[:, None]).reshape(1500, -1)
    assert stats.kstest(scaled.ravel(), "norm").pvalue > 0.01
    assert np.abs(scaled.mean(0)).max() < 4 / 1500**0.5
    assert np.abs(np.cov(scaled.T) - np.eye(50)).max() < 5 / 1500**0.5


@pytest.mark.parallel
def test_runs_with_other_steps_and_meshes_meet_the_same_noise():
    problem, ends = stvf.preset("paper", mesh := unstructured(2), g=0, t_end=0.004), []
    for how in {"dt": 2e-3, "adapt": "none"}, {"dt": 1e-4, "tol_space": 0.3, "tol_time": 0.3}:
        stvf.solve(problem, seed=5, sample=6, monitors=[seen := Recorder()], **how)
        assert all((state.w == stvf.BrownianPath(2, 5, 6)(state.t)).all() for state in seen)
        end = seen[-1]
        ends.append(
            [stvf.Solution(end.points, end.cells, f)(mesh.points) for f in (end.x - end.y, end.g)]
        )
    assert len(end.points) > len(mesh.points)
    assert ends[0] == pytest.approx(np.array(ends[1]), abs=1e-14)
    xi = 0.1 * philox.vertex_uniforms(5, 6, np.arange(len(mesh.points), dtype=np.intc))
    xi[mesh.boundary] = 0
    assert ends[0][1] == pytest.approx(xi, abs=1e-14)


def test_data_noise_is_uniform():
    values = philox.vertex_uniforms(0, 0, np.arange(20_000, dtype=np.intc))
    assert stats.kstest(values, "uniform", (-1, 2)).pvalue > 0.01
    assert abs(np.corrcoef(values[1:], values[:-1])[0, 1]) < 0.03


@pytest.mark.parametrize(
    ("times", "values", "message"),
    [
        ([0, 1], [[0, 0]], "one row of values"),
        ([0.1, 1], [0, 1], "start at 0"),
        ([0, 1, 1], [0, 1, 2], "increase"),
        ([0, 1], [0, np.nan], "not finite"),
        ([0, 0.01], [0, 1], "up to t = 0.01"),
        ([0, 1], [[0, 0], [1, 1]], "has 2 modes"),
    ],
)
def test_bad_paths_are_refused(times, values, message):
    with pytest.raises(stvf.InputError, match=message):
        stvf.solve(
            stvf.Problem(box(1, 4), sigma=1), path=stvf.BrownianPath.from_samples(times, values)
        )
