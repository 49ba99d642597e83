"""Ask for an L² error. The solver picks meshes, steps and ε, and proves that it has got there."""

import stvf_petsc as stvf

problem = stvf.preset("ball")  # its exact solution is known
for tolerance in 0.08, 0.05:
    result = stvf.solve(problem, tol=tolerance)
    if problem.mesh.comm.rank == 0:
        print(f"true error {result.l2_error:.4f} <= bound {result.error_bound:.4f} <= {tolerance}")
