"""The rates that `stvf.converge` observes on smooth problems, the paper's, and σ = μX."""

import stvf_petsc as stvf


def problems():
    """Each with the number of its longest steps."""
    coarse = stvf.Mesh.square(4)
    sine = "sin(pi*x)*sin(pi*y)"
    smooth = {"x0": sine, "eps": 1}
    return {
        "smooth, additive": (stvf.Problem(coarse, sigma=sine, **smooth), 4),
        "smooth, σ = 3X": (stvf.Problem(coarse, sigma="3*X", **smooth), 4),
        "paper": (stvf.preset("paper", stvf.Mesh.square(8)), 32),
        "shrink, σ = 3X": (stvf.preset("shrink", stvf.Mesh.square(8), sigma="3*X"), 4),
    }


def main():
    for name, (problem, steps) in problems().items():
        how = {"quantity": "l2_norm", "levels": 4, "dt": problem.t_end / steps}
        in_h = stvf.converge(problem, vary="space", samples=20, **how).rates["space"]
        in_tau = stvf.converge(problem, vary="time", samples=32_000 // steps, **how).rates["time"]
        rates = [in_h["strong"], in_h["weak"], in_tau["strong"], in_tau["weak"]]
        if problem.mesh.comm.rank == 0:
            print(f"| {name} | {' | '.join(map(str, rates))} |", flush=True)


if __name__ == "__main__":
    main()
