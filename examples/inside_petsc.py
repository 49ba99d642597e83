"""Live inside another PETSc program: take its plex, share its options, and hand a plex back.

    mpiexec -n 3 python inside_petsc.py -snes_monitor -flow_stvf_dt 0.002 -flow_ksp_rtol 1e-3

The program's own SNES reads the options without a prefix, and the flow those with `flow_`.
"""

import sys

import numpy as np
import petsc4py

import stvf_petsc as stvf

petsc4py.init(sys.argv)

from petsc4py import PETSc  # noqa: E402

DISC_AREA = 0.2


def unit_square():
    """Two triangles on rank 0, which PETSc refines and shares out."""
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], float)
    cells = np.array([[0, 1, 2], [0, 2, 3]], PETSc.IntType)
    if PETSc.COMM_WORLD.rank > 0:
        points = points[:0]
        cells = cells[:0]
    dm = PETSc.DMPlex().createFromCellList(2, cells, points)
    for _ in range(4):
        coarse = dm
        dm = coarse.refine()
        coarse.destroy()
    dm.distribute()
    return dm


def radius_of_disc(area):
    """The program's own nonlinear problem: π r² = area."""

    def residual(snes, radius, result):
        result.setArray(np.pi * radius.array_r**2 - area)

    def derivative(snes, radius, matrix, preconditioner):
        matrix[0, 0] = 2 * np.pi * radius.array_r[0]
        matrix.assemble()

    radius = PETSc.Vec().createSeq(1, comm=PETSc.COMM_SELF)
    radius.set(1)
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    snes.setFunction(residual, radius.duplicate())
    snes.setJacobian(derivative, PETSc.Mat().createAIJ(1, nnz=1, comm=PETSc.COMM_SELF))
    snes.setFromOptions()
    snes.solve(None, radius)
    return radius[0]


def integral(dm, vec):
    """∫ X, from the area of each cell and the values at its corners."""
    local = dm.createLocalVec()
    dm.globalToLocal(vec, local)
    share = 0.0
    for cell in range(*dm.getHeightStratum(0)):
        area, _, _ = dm.computeCellGeometryFVM(cell)
        share += area * dm.getVecClosure(None, local, cell).mean()
    local.destroy()
    return dm.comm.tompi4py().allreduce(share)


radius = radius_of_disc(DISC_AREA)
macro_plex = unit_square()
problem = stvf.Problem(
    stvf.Mesh.from_plex(macro_plex),
    x0=f"(x - 0.5)^2 + (y - 0.5)^2 < {radius}^2",
    boundary="neumann",
    t_end=0.01,
)
result = stvf.solve(problem, options_prefix="flow_", gather=False)

dm, vec = result.solution.to_plex()
PETSc.Sys.Print(f"radius {radius:.5f}; {len(result.history['t'])} steps")
PETSc.Sys.Print(f"The flow keeps the mass {DISC_AREA}: the plex has {integral(dm, vec):.5f}")
for each in vec, dm, macro_plex:
    each.destroy()
