"""The same discrete problem in DOLFINx, written for speed: the peer of `speed.py`.

It reads a workload from an .npz file, and writes the final solution and the seconds that it took,
without compilation. Nothing here uses stvf_petsc.
"""

import argparse
from time import perf_counter

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc as assembly
from mpi4py import MPI
from petsc4py import PETSc

JIT = {"cffi_extra_compile_args": ["-O3", "-march=native", "-ffast-math"]}
OLD_API = not hasattr(fem, "functionspace")  # DOLFINx 0.5, as in Debian 12
PRECONDITIONERS = {
    "icc": {"pc_type": "icc"},
    "hypre": {"pc_type": "hypre", "pc_hypre_boomeramg_coarsen_type": "HMIS"},
}
NORMS = {"rms": lambda v: (v @ v / len(v)) ** 0.5, "max": lambda v: np.abs(v).max()}


def compiled(kind, *arguments):
    return kind(*arguments, **{"jit_params" if OLD_API else "jit_options": JIT})


def spaces(points, cells):
    """P1 scalars and piecewise constant vectors."""
    dim = points.shape[1]
    shape = ("triangle", "tetrahedron")[dim - 2]
    if OLD_API:
        domain = ufl.Mesh(ufl.VectorElement("Lagrange", shape, 1))
        grid = mesh.create_mesh(MPI.COMM_SELF, cells.astype(np.int64), points, domain)
        return fem.FunctionSpace(grid, ("Lagrange", 1)), fem.VectorFunctionSpace(grid, ("DG", 0))
    from basix.ufl import element

    domain = ufl.Mesh(element("Lagrange", shape, 1, shape=(dim,)))
    grid = mesh.create_mesh(MPI.COMM_SELF, cells.astype(np.int64), points, domain)
    return fem.functionspace(grid, ("Lagrange", 1)), fem.functionspace(grid, ("DG", 0, (dim,)))


def vector(function):
    return function.vector if OLD_API else function.x.petsc_vec


class Peer:
    def __init__(self, work, newton, preconditioner, ksp_rtol):
        scalars, vectors = spaces(work["points"], work["cells"])
        grid, self.newton = scalars.mesh, newton
        self.order = np.empty(len(work["points"]), int)  # the workload's number of each unknown
        self.order[scalars.dofmap.list.array if OLD_API else scalars.dofmap.list.ravel()] = (
            np.array(grid.geometry.input_global_indices)[
                grid.geometry.dofmap.array if OLD_API else grid.geometry.dofmap.ravel()
            ]
        )
        self.fixed = np.flatnonzero(work["fixed"][self.order]).astype(np.int32)
        self.condition = [fem.dirichletbc(PETSc.ScalarType(0), self.fixed, scalars)]
        self.x, self.delta, self.w = map(fem.Function, (scalars, scalars, vectors))
        tau, eps = (fem.Constant(grid, PETSc.ScalarType(work[name])) for name in ("tau", "eps"))
        u, v = ufl.grad(ufl.TrialFunction(scalars)), ufl.grad(ufl.TestFunction(scalars))
        p, w, step = ufl.grad(self.x), self.w, ufl.grad(self.delta)
        s = ufl.sqrt(ufl.dot(p, p) + eps * eps)
        dx, q = ufl.dx(metadata={"quadrature_degree": 1}), p / s
        tangent = ufl.dot(u, v)
        if newton:
            tangent -= (ufl.dot(w, u) * ufl.dot(q, v) + ufl.dot(q, u) * ufl.dot(w, v)) / 2
        self.tangent = compiled(fem.form, tau * tangent / s * dx)
        self.flux = compiled(fem.form, tau * ufl.dot(q, v) * dx)
        self.mass_form = compiled(
            fem.form, ufl.TrialFunction(scalars) * ufl.TestFunction(scalars) * ufl.dx
        )
        dual = q + (step - w * ufl.dot(q, step)) / s
        centre = np.full((1, grid.topology.dim), 1 / (grid.topology.dim + 1))
        self.dual = compiled(
            fem.Expression, dual / ufl.sqrt(ufl.max_value(ufl.dot(dual, dual), 1)), centre
        )
        self.cells = np.arange(len(work["cells"]), dtype=np.int32)
        self.ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        options = {"ksp_type": "cg", "ksp_norm_type": "natural", "ksp_rtol": ksp_rtol}
        for name, value in (options | PRECONDITIONERS[preconditioner]).items():
            PETSc.Options().setValue(name, value)
        self.ksp.setFromOptions()

    def solve(self, work, tolerance, extrapolate, norm):
        """Iterate each step until the `norm` of the update is below `tolerance`."""
        tau, lam = float(work["tau"]), float(work["lam"])
        mass, inner = (
            assembly.assemble_matrix(self.mass_form, bcs=bcs) for bcs in ([], self.condition)
        )
        mass.assemble()
        inner.assemble()
        matrix, residual, work_vec = assembly.create_matrix(self.tangent), *mass.createVecs()
        self.ksp.setOperators(matrix)
        x, delta, g, sigma = (
            self.x.x.array,
            self.delta.x.array,
            work["g"][self.order],
            work["sigma"][:, self.order],
        )
        drift, iterations = np.zeros_like(x), 0
        for increment in work["increments"]:
            start = x + increment @ sigma
            if extrapolate:
                x[:] = start + drift / (1 + tau * lam)
            while True:
                work_vec.array = (1 + tau * lam) * x - start - tau * lam * g
                mass.mult(work_vec, residual)
                assembly.assemble_vector(residual, self.flux)
                residual.array[self.fixed] = 0
                residual.scale(-1)
                matrix.zeroEntries()
                assembly.assemble_matrix(matrix, self.tangent, bcs=self.condition)
                matrix.assemble()
                matrix.axpy(1 + tau * lam, inner, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
                self.ksp.solve(residual, vector(self.delta))
                if self.newton:
                    where = (self.cells,) if OLD_API else (self.x.function_space.mesh, self.cells)
                    self.w.x.array[:] = self.dual.eval(*where).ravel()
                x += delta
                iterations += 1
                if norm(delta) <= tolerance:
                    break
            drift = x - start
        result = np.empty_like(x)
        result[self.order] = x
        return result, iterations


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload")
    parser.add_argument("result")
    parser.add_argument("scheme", choices=["newton", "fix"])
    parser.add_argument("preconditioner", choices=PRECONDITIONERS)
    parser.add_argument("ksp_rtol", type=float)
    parser.add_argument("tolerance", type=float)
    parser.add_argument("start", choices=["old", "extrapolated"])
    parser.add_argument("norm", choices=NORMS)
    given = parser.parse_args()
    work = dict(np.load(given.workload))
    peer = Peer(work, given.scheme == "newton", given.preconditioner, given.ksp_rtol)
    started = perf_counter()
    x, iterations = peer.solve(work, given.tolerance, given.start != "old", NORMS[given.norm])
    np.savez(given.result, x=x, seconds=perf_counter() - started, iterations=iterations)


if __name__ == "__main__":
    main()
