"""A ball in 3D shrinks in height, as 1 - 3t/r, and keeps its shape."""

import stvf_petsc as stvf

problem = stvf.preset("shrink", stvf.Mesh.cube(8), t_end=0.02)
result = stvf.solve(problem, adapt="space", dt=2e-3)
if problem.mesh.comm.rank == 0:
    print(result)
    print(f"height {result.solution([[0.5, 0.5, 0.5]])[0]:.3f}; exact {1 - 3 * 0.02 / 0.25:.3f}")
    result.plot().savefig("ball.png")
