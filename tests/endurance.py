"""Memory over 5,000 adaptive steps and 1,000 samples, with all output. Part of `make soak`."""

import tempfile
from pathlib import Path

import stvf_petsc as stvf

ALLOWED = 5  # megabytes, from a fifth of the way to the end; the history of 4,000 steps is one


def megabytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) / 256


def report(name, sizes):
    early, late = sizes[len(sizes) // 5], sizes[-1]
    print(f"{len(sizes)} {name}: {early:.1f} MB after a fifth of them, {late:.1f} MB at the end")
    assert late - early < ALLOWED


def main(folder):
    sizes, meshes = [], set()
    options = {"stvf_picture": 0, "stvf_checkpoint_every": 100}

    def note(state):
        sizes.append(megabytes())
        meshes.add(state.row.get("cells"))

    problem = stvf.preset("paper", stvf.Mesh.square(8), t_end=5)
    how = {"dt": 1e-3, "adapt": "space", "marking": "fidelity", "tol_space": 2, "options": options}
    stvf.solve(problem, monitors=[note], output=folder / "path", bound=True, **how)
    report(f"steps on meshes of {len(meshes)} sizes", sizes[1:])
    sizes.clear()
    stvf.ensemble(
        stvf.preset("paper", problem.mesh, t_end=3e-3),
        samples=1000,
        each_sample=lambda *_: sizes.append(megabytes()),
        output=folder / "ensemble",
        **how,
    )
    report("samples", sizes)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
