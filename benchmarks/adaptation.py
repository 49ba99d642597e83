"""The cost of one change of mesh: adaptation, the new plex and matrix, and the transfer.

A slab is refined and another is coarsened, as when a front moves. Run it on one rank or several.
The adaptor `plex` is compared with one bare pass of PETSc's adaptLabel, in processor time.
"""

import argparse
import time

import numpy as np

import stvf_petsc as stvf
from stvf_petsc.core import events, petsc
from stvf_petsc.core.options.database import temporary_options
from stvf_petsc.driver.control.marking import REFINE_ABOVE, UNMARKED
from stvf_petsc.driver.mesh_fields import MeshFields
from stvf_petsc.driver.remesh import Remesher
from stvf_petsc.driver.settings import Settings
from stvf_petsc.fem.matrix import MatrixEntries
from stvf_petsc.fem.space import Space
from stvf_petsc.fem.transfer import OldSolution
from stvf_petsc.mesh.adaptor import make_adaptor
from stvf_petsc.mesh.forest import Forest
from stvf_petsc.mesh.local import LocalMesh
from stvf_petsc.mesh.longest_edges import LongestEdges
from stvf_petsc.mesh.plex import set_label, solver_plex
from stvf_petsc.solver.unassembled import UnassembledMatrix

BISECTIONS = {"square:16": (5, 7, 9, 11), "cube:7": (4, 7, 10)}
PHASES = ("Adapt", "Rebuild", "Transfer")
ROUNDS = 7
PLEX_ROUNDS = 2


def marked_fields(name, bisections, adaptor):
    """A uniform refinement with 10% of its cells marked to be cut, and 30% to be merged."""
    macro_mesh = stvf.Mesh.from_text(name)
    mesh = LocalMesh.macro(Forest(macro_mesh, macro_mesh.boundary).even_partition())
    for _ in range(bisections):
        mesh = make_adaptor(adaptor, mesh.dim).refine(mesh, np.ones(len(mesh.cells), bool)).mesh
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
    return np.zeros(len(lost.square), bool)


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


def processor_time(function, *arguments):
    """The best of some calls, in seconds."""
    seconds = []
    for _ in range(PLEX_ROUNDS):
        start = time.process_time()
        function(*arguments)
        seconds.append(time.process_time() - start)
    return min(seconds)


def bare_pass_seconds(fields):
    """adaptLabel alone, on the whole interpolated mesh, for the refinement alone."""
    mesh = fields.mesh
    ends = mesh.edges.vertices[LongestEdges(mesh).of_cell[fields.excess > REFINE_ABOVE]]
    dm = solver_plex(mesh)
    dm.interpolate()
    edges = [dm.getJoin(vertices)[0] for vertices in (len(mesh.cells) + ends).tolist()]
    set_label(dm, "adapt", np.unique(edges))
    with temporary_options({"dm_plex_transform_type": "refine_sbr", "dm_adaptor": "cellrefiner"}):
        seconds = processor_time(lambda: dm.adaptLabel("adapt").destroy())
    dm.destroy()
    return seconds


def plex_report(name, bisections):
    fields = marked_fields(name, bisections, "plex")
    mesh = fields.mesh
    seconds = [processor_time(microseconds_a_cell, fields, "plex"), bare_pass_seconds(fields)]
    change, bare = (1e6 * mesh.comm.allreduce(own) / mesh.total_cells for own in seconds)
    return f"plex {change:.1f}, which is {change / bare:.2f} bare passes of {bare:.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--up-to", type=int, default=2_200_000, metavar="CELLS")
    parser.add_argument("--plex-up-to", type=int, default=140_000, metavar="CELLS")
    limits = parser.parse_args()
    sizes = [
        (name, count)
        for name, counts in BISECTIONS.items()
        for count in counts
        if len(stvf.Mesh.from_text(name).cells) * 2**count <= limits.up_to
    ]
    cases = [marked_fields(name, count, "bisect") for name, count in sizes]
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
        if mesh.total_cells <= limits.plex_up_to and (mesh.dim == 2 or petsc.VERSION >= (3, 26)):
            line += f"; {plex_report(*sizes[index])}"
        if mesh.comm.rank == 0:
            print(line, flush=True)


if __name__ == "__main__":
    main()
