"""Monte Carlo under a Q-Wiener process, until the mean of a functional is known well enough."""

import stvf_petsc as stvf

mesh = stvf.Mesh.square(12)
problem = stvf.Problem(mesh, lam=100, g="x < 0.5", spectrum="100/mu^2", modes=20, t_end=0.02)
result = stvf.ensemble(
    problem,
    functionals={"bright_area": "1/(1 + exp(20*(0.5 - X)))"},
    quantity="bright_area",
    standard_error=2e-3,
    adapt="none",
    dt=2e-3,
)
if mesh.comm.rank == 0:
    print(result)
    result.plot().savefig("ensemble.png")
