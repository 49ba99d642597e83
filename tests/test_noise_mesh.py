"""σ_h on the current mesh: the defaults, the scheme, the indicators, the marks and the bound."""

import re
import warnings
from itertools import pairwise

import numpy as np
import pytest
from helpers import TIGHT, Recorder, box
from mpi4py import MPI
from oracle import Oracle
from soak_line import Case, Profile, compare, constant, wave
from soak_line import box as pulse

import stvf_petsc as stvf

QUIET = {"picture": False, "frames": 0}


@pytest.mark.parametrize(
    ("sigma", "options", "expected"),
    [
        ("x", {}, "current"),
        ("x", {"tol": 0.1}, "current"),
        ("x", {"adapt": "time"}, "macro"),
        ("x", {"tol_space": 0.5}, "macro"),
        ("x", {"marking": "fidelity"}, "macro"),
        ("x*X", {"tol_space": 0.5}, "current"),
        ("x", {"tol_space": 0.5, "noise_mesh": "current"}, "current"),
        ("x", {"noise_mesh": "macro"}, "macro"),
    ],
)
def test_the_default(sigma, options, expected):
    problem = stvf.Problem(box(1, 4), sigma=sigma, boundary="neumann", t_end=1e-4)
    assert stvf.solve(problem, **options).summary["used"]["noise_mesh"] == expected


@pytest.mark.parallel
@pytest.mark.parametrize("how", ["interpolate", "project"])
@pytest.mark.parametrize("adaptor", ["bisect", "plex"])
def test_the_sum_of_the_noise_and_its_indicator_against_scikit_fem(adaptor, how):
    """On a mesh that is only refined, X - Y is the sum of each step's σ_h ΔW."""

    def sigma(points):
        return points[:, 0] ** 3 * points[:, 1]

    states = Recorder()
    problem = stvf.Problem(box(2, 2), sigma="x^3*y", boundary="neumann", t_end=0.003)
    stvf.solve(
        problem,
        adapt="space",
        dt=1e-3,
        marking="gap",
        tol_space=1e-4,
        adaptor=adaptor,
        sigma_h=how,
        monitors=[states],
    )
    last = states[-1]
    assert len(last.cells) > len(states[2].cells) > 16
    noise_sum = np.zeros(len(last.points))
    for before, after in pairwise(states):
        oracle = Oracle(after.points, after.cells, order=8)
        discrete = sigma(after.points) if how == "interpolate" else project(oracle, sigma)
        increment = after.w[0] - before.w[0]
        noise_sum += increment * stvf.Solution(after.points, after.cells, discrete)(last.points)
        x, y = np.asarray(oracle.basis.global_coordinates())
        squared_error = oracle.integral((oracle.basis.interpolate(discrete) - x**3 * y) ** 2)
        assert after.row["eta_noise_3"] == pytest.approx(1e-3 * squared_error, rel=2e-3)
    assert last.x - last.y == pytest.approx(noise_sum, abs=1e-9)
    assert np.array_equal(last.w, stvf.BrownianPath(1)(0.003))


def project(oracle, function):
    return oracle.basis.project(lambda x: function(x.reshape(2, -1).T).reshape(x.shape[1:]))


def test_xi_stays_on_the_macro_mesh():
    def final_xi(noise_mesh):
        states = []
        problem = stvf.preset("paper", box(1, 8), t_end=1e-3)
        stvf.solve(problem, noise_mesh=noise_mesh, monitors=[states.append])
        last = states[-1]
        return stvf.Solution(last.points, last.cells, last.xi)(np.linspace(0, 1, 100)[:, None])

    assert final_xi("current") == pytest.approx(final_xi("macro"), abs=1e-15)


@pytest.mark.parallel
@pytest.mark.parametrize("options", [{}, {"tol_space": 0.5, "noise_mesh": "current"}])
def test_the_error_of_sigma_marks_cells(options):
    """The mean of X is that of σ times W. The macro vertices see nothing of this σ."""
    problem = stvf.Problem(box(1, 4), sigma="sin(4*pi*x)^2", boundary="neumann", t_end=0.01)
    solution = stvf.solve(problem, effort=0.1, **options).solution
    mean = solution((np.arange(1000)[:, None] + 0.5) / 1000).mean()
    w = stvf.BrownianPath(1)
    assert mean == pytest.approx(w(0.01)[0] / 2, abs=0.05 * 0.01**0.5)


def line_case(modes, *, lam, seed, options):
    return Case(
        mesh=box(1, 8),
        length=1,
        t_end=0.02,
        eps=1e-3,
        lam=lam,
        x0=pulse(0.3, 0.6, 1.0),
        g=wave(1.0, 3.0, 0.0) if lam else Profile(),
        modes=modes,
        dirichlet=(seed % 2 == 0, False),
        options=options,
        seed=seed,
    )


@pytest.mark.parametrize(
    ("modes", "lam", "options"),
    [
        ([(pulse(0.41, 0.43, 5.0), constant(1.0))], 0, {"adapt": "space", "dt": 1e-3}),
        ([(wave(1.0, 20.0, 1.0), wave(1.0, 200.0, 0.0, "t"))], 300, {"tol": 0.03}),
        ([(wave(1.0, 9.0, 1.0), constant(1.0))] * 2, 50, {"adapt": "space", "dt": 4e-3}),
    ],
)
def test_the_bound_against_the_taut_string(modes, lam, options):
    comparisons = compare(line_case(modes, lam=lam, seed=len(modes), options=options))
    assert not any(each.is_violation for each in comparisons)
    assert comparisons[-1].bound < 25 * comparisons[-1].error


def test_the_noise_share_falls_with_the_steps_and_the_mesh():
    def share(cells, steps):
        problem = stvf.Problem(box(1, cells), sigma="sin(3*pi*x); x*(1 - x)", eps=1e-3, t_end=0.01)
        history = stvf.solve(problem, adapt="none", dt=0.01 / steps, bound=True).history
        return history["bound_noise"][-1]

    shares = [share(16 * 2**level, 4 * 4**level) for level in range(4)]
    assert max(np.divide(shares[1:], shares[:-1])) < 0.8


@pytest.mark.parallel
@pytest.mark.parametrize(
    "noise",
    [
        {"sigma": "sin(5*x)*y*cos(9*t); x < 0.3 + t"},
        {"spectrum": "1/(1 + mu)", "modes": 4, "sigma": "1 + x"},
        {"sigma": "2*X"},
        {"sigma": "sin(3*X)"},
    ],
    ids=["listed", "spectrum", "linear", "nonlinear"],
)
def test_one_rank_and_a_resumed_run_give_the_same(noise, shared_path):
    def solve(comm, **more):
        problem = stvf.Problem(
            box(2, 3, comm=comm), x0="x*y", t_end=0.004, boundary="neumann", **noise
        )
        how = {"adapt": "space", "dt": 1e-3, "marking": "gap", "tol_space": 0.0113}
        return stvf.solve(problem, options=TIGHT | {"ksp_rtol": 1e-10}, **how, **more)

    whole = solve(MPI.COMM_WORLD)
    with pytest.raises(stvf.SolverError):
        solve(MPI.COMM_WORLD, output=shared_path, max_steps=2, **QUIET)
    resumed = stvf.resume(shared_path, options={"stvf_max_steps": 9})
    np.testing.assert_equal(resumed.history, whole.history)
    np.testing.assert_equal(resumed.transformed.values, whole.transformed.values)

    alone = solve(MPI.COMM_SELF)
    assert alone.history["cells"].tolist() == whole.history["cells"].tolist()
    assert alone.history["cells"][-1] > alone.history["cells"][0]
    for name in alone.history.keys() & {"error_bound", "eta_noise_2", "l2_norm"}:
        assert whole.history[name] == pytest.approx(alone.history[name], rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adapt": "none"}, r"macro mesh cannot resolve 13 of .* finer -stvf_mesh.*-stvf_modes 7"),
        ({"adapt": "space", "noise_mesh": "macro"}, "Give -stvf_noise_mesh current"),
        ({"adapt": "space", "max_depth": 1}, "adapted mesh cannot resolve 5 of"),
        ({"adapt": "space"}, None),
    ],
)
def test_a_spectrum_that_the_mesh_cannot_resolve(options, message):
    """Eight cells alias the wave sin(8 π x), and all shorter ones."""
    problem = stvf.Problem(box(1, 8), spectrum="1/k", modes=20, t_end=0.01)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        stvf.solve(problem, dt=2e-3, **options)
    found = [str(warning.message) for warning in caught if "spectrum" in str(warning.message)]
    assert len(found) == (message is not None)
    assert all(re.search(message, text) for text in found)
