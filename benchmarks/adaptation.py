"""The cost of one change of mesh: adaptation, the new plex and matrix, and the transfer.

A slab is refined and another is coarsened, as when a front moves. Run it on one rank or several.
"""

import argparse

import numpy as np

import stvf_petsc as stvf
from stvf_petsc.core import events
from stvf_petsc.driver.control.marking import UNMARKED
from stvf_petsc.driver.mesh_fields import MeshFields
from stvf_petsc.driver.remesh import Remesher
from stvf_petsc.driver.settings import Settings
from stvf_petsc.fem.matrix import MatrixEntries
from stvf_petsc.fem.space import Space
from stvf_petsc.fem.transfer import OldSolution
from stvf_petsc.mesh.bisect import BisectAdaptor
from stvf_petsc.mesh.forest import Forest
from stvf_petsc.mesh.local import LocalMesh
from stvf_petsc.solver.unassembled import UnassembledMatrix

BISECTIONS = {"square:16": (5, 7, 9, 11), "cube:7": (4, 7, 10)}
PHASES = ("Adapt", "Rebuild", "Transfer")
ROUNDS = 7


def marked_fields(name, bisections):
    """A uniform refinement with 10% of its cells marked to be cut, and 30% to be merged."""
    macro_mesh = stvf.Mesh.from_text(name)
    mesh = LocalMesh.macro(Forest(macro_mesh, macro_mesh.boundary).even_partition())
    for _ in range(bisections):
        mesh = BisectAdaptor().refine(mesh, np.ones(len(mesh.cells), bool)).mesh
    along = mesh.centroids()[:, 0]
    x = np.sin(np.pi * mesh.points).prod(axis=1) * ~mesh.on_dirichlet
    return MeshFields(
        mesh=mesh,
        x=x,
        drift_rate=x,
        dual=np.zeros((len(mesh.cells), mesh.dim)),
        excess=np.select([along < 0.1, along > 0.7], [1, 0], UNMARKED),
        noise_sum=np.zeros(len(mesh.points)),
    )


def no_loss_is_too_large(mesh, lost):
    return np.zeros(0, bool)


def microseconds_a_cell(fields, adaptor):
    """One for each of the phases."""
    remesher = Remesher(fields.mesh.dim, Settings(adaptor=adaptor), warn=print)
    fields.mesh.comm.Barrier()
    before = events.seconds.copy()
    coarse, lost = remesher.coarsened(remesher.refined(fields), no_loss_is_too_large)
    space = Space(coarse.mesh)
    with events.event("Rebuild"):
        UnassembledMatrix(space, MatrixEntries(space.mesh))
    OldSolution(space, coarse.x, lost)
    with events.event("Rebuild"):
        space.destroy()
    seconds = np.array([events.seconds[phase] - before[phase] for phase in PHASES])
    return 1e6 * seconds / fields.mesh.total_cells


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plex-up-to", type=int, default=140_000, metavar="CELLS")
    plex_limit = parser.parse_args().plex_up_to
    cases = [marked_fields(name, count) for name, counts in BISECTIONS.items() for count in counts]
    # The best of some rounds over all meshes, so that a slow moment does not hit one size alone.
    rounds = [[microseconds_a_cell(fields, "bisect") for fields in cases] for _ in range(ROUNDS)]
    for index, fields in enumerate(cases):
        mesh = fields.mesh
        adapt, rebuild, transfer = min((costs[index] for costs in rounds), key=sum)
        bisect = adapt + rebuild + transfer
        line = (
            f"{mesh.dim}D {mesh.total_cells:8} cells: bisect {bisect:.2f} µs a cell "
            f"(adapt {adapt:.2f}, rebuild {rebuild:.2f}, transfer {transfer:.2f})"
        )
        if mesh.dim == 2 and mesh.total_cells <= plex_limit:
            plex = sum(microseconds_a_cell(fields, "plex"))
            line += f"; plex {plex:.0f}, {plex / bisect:.0f} times as much"
        if mesh.comm.rank == 0:
            print(line, flush=True)


if __name__ == "__main__":
    main()
