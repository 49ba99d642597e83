"""A Gmsh mesh with X = 0 on one named part of its boundary, and results for ParaView."""

from pathlib import Path

import stvf_petsc as stvf

mesh = stvf.Mesh.from_file(Path(__file__).parent.parent / "meshes/plate.msh")
problem = stvf.Problem(mesh, x0="abs(y - 0.5) < 0.3", dirichlet="hole", t_end=0.01)
result = stvf.solve(problem, output="plate", options={"stvf_overwrite": True})
if mesh.comm.rank == 0:
    print(f"{mesh} has the parts {', '.join(mesh.parts)}", result, sep="\n")
    print("Open plate/solution.xdmf in ParaView, or look at plate/overview.png")
