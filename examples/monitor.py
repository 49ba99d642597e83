"""A monitor follows the solution at a point, and its mass. All ranks call it after each step."""

import stvf_petsc as stvf

problem = stvf.preset("paper", stvf.Mesh.square(16), t_end=0.01)


def probe(state: stvf.State) -> None:
    centre, mass = state.solution([[0.5, 0.5]])[0], state.integral("X")  # both are collective
    if state.comm.rank == 0:
        print(f"t = {state.t:.3f}: X = {centre:.4f} at the centre, mass {mass:.4f}")


stvf.solve(problem, seed=1, adapt="space", dt=1e-3, monitors=[probe])
