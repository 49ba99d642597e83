"""pieceR.h5: one rank's cells with all that lives on them, and back on any number of ranks."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core.parallel import collective
from ...driver.mesh_fields import MeshFields
from ...driver.state import PathState
from ...estimate.dual_field import DualGuess
from ...fem.fit import LinearFit
from ...fem.fitting.witnesses import Witnesses
from ...mesh.forest import Forest
from ...mesh.local import LocalMesh
from ...mesh.pieces import Piece, join_pieces
from ...model.noise.discrete import noise_at_vertices
from ...solver.multigrid import MultigridState
from . import schema, tree
from .job import Tree

# A new rank's cells begin with a whole tree, if that is within this share of a rank's cells.
_NEAR_A_TREE = 0.05


def piece_file(rank: int) -> str:
    return f"piece{rank}.h5"


def piece_tree(state: PathState) -> Tree:
    fields = state.fields
    mesh = fields.mesh
    # Every array is stored for all vertices or all cells, so that it can be cut with the mesh.
    at_vertices = {
        "x": fields.x,
        "rate": fields.drift_rate,
        "g": state.g,
        "noise_total": fields.noise_sum,
    }
    if (guess := fields.dual_guess) is not None:
        at_vertices["bound_fields"] = np.hstack([guess.q, guess.averaged_flux])
    g_fit, witnesses = _fit_trees(fields.g_fit, dim=mesh.dim)
    sigma_fits = [_fit_trees(fit, dim=mesh.dim) for fit in fields.sigma_fits]
    term_fits = {name: _fit_trees(fit, dim=mesh.dim) for name, fit in fields.term_fits.items()}
    return {
        "mesh": schema.PIECE.write(Piece.of(mesh)),
        "vertices": at_vertices,
        "cells": {"dual": fields.dual, "excess": fields.excess},
        "indicators": state.cell_values,
        "g_fit": g_fit,
        "witnesses": witnesses,
        "sigma_fits": [{"fit": fit, "witnesses": witnesses} for fit, witnesses in sigma_fits],
        "term_fits": {
            name: {"fit": fit, "witnesses": witnesses}
            for name, (fit, witnesses) in term_fits.items()
        },
        "solver": None if state.multigrid is None else schema.MULTIGRID.write_list(state.multigrid),
    }


def _fit_trees(fit: LinearFit | None, *, dim: int) -> tuple[Tree, Tree]:
    """Its rows, and its witnesses."""
    rows = {} if fit is None else schema.LINEAR_FIT.write(fit)
    witnesses = rows.pop("witnesses", Witnesses.none(dim))
    return rows, schema.WITNESSES.write(witnesses)


@dataclass(frozen=True, kw_only=True)
class RankData:
    """The parts of a PathState that differ between the ranks."""

    fields: MeshFields
    g: np.ndarray
    cell_values: dict[str, np.ndarray]
    multigrid: MultigridState | None


@dataclass(frozen=True, kw_only=True)
class StoredSplit:
    """Where each piece and each tree begins among all cells. The last entries are their number."""

    cell_offsets: np.ndarray
    tree_offsets: np.ndarray
    may_share_trees: bool

    def for_ranks(self, ranks: int) -> np.ndarray:
        """The `cell_offsets` for another number of ranks."""
        trees = self.tree_offsets
        even = np.arange(ranks + 1) * trees[-1] // ranks
        middles = (trees[:-1] + trees[1:]) / 2
        whole = trees[np.searchsorted(middles, even)]
        if not self.may_share_trees:
            return whole
        return np.where(abs(whole - even) <= _NEAR_A_TREE * trees[-1] / ranks, whole, even)


def read_pieces(folder: Path, forest: Forest, *, split: StoredSplit, is_macro: bool) -> RankData:
    """This rank's share of the pieces. Collective."""
    comm = forest.mesh.comm
    offsets = split.cell_offsets
    has_same_ranks = len(offsets) == comm.size + 1
    new_offsets = offsets if has_same_ranks else split.for_ranks(comm.size)
    first = new_offsets[comm.rank]
    end = new_offsets[comm.rank + 1]
    if has_same_ranks:
        writers = [comm.rank]
    else:
        overlaps = (offsets[:-1] < end) & (offsets[1:] > first)
        writers = np.flatnonzero(overlaps).tolist() or [0]  # with no cells, it needs the shapes
    with collective(comm):
        stored = [tree.from_file(folder / piece_file(writer)) for writer in writers]

    cuts = [
        schema.PIECE.read(item["mesh"]).cut(first - offset, end - offset)
        for item, offset in zip(stored, offsets[writers], strict=True)
    ]
    mesh, kept_vertices = join_pieces(forest, [cut.piece for cut in cuts])
    if is_macro:
        mesh = LocalMesh.macro(mesh.partition)

    def joined(groups: list[Tree], rows: list[np.ndarray] | list[slice]) -> dict[str, np.ndarray]:
        return {
            name: np.concatenate(
                [group[name][chosen] for group, chosen in zip(groups, rows, strict=True)]
            )
            for name in groups[0]
        }

    def of_all(key: str) -> list[Tree]:
        return [item[key] for item in stored]

    def fit(pieces: list[Tree], *, key: str) -> LinearFit | None:
        rows = joined([piece[key] for piece in pieces], [cut.cells for cut in cuts])
        return _read_fit(rows, _read_witnesses(pieces, mesh))

    with_repeats = joined(of_all("vertices"), [cut.vertices for cut in cuts])
    at_vertices = {name: values[kept_vertices] for name, values in with_repeats.items()}
    cell_rows = [cut.cells for cut in cuts]
    on_cells = joined(of_all("cells"), cell_rows)
    by_field = zip(*(item.get("sigma_fits", []) for item in stored), strict=True)
    sigma_fits = [fit(list(pieces), key="fit") for pieces in by_field]
    term_fits = {
        name: fit([item["term_fits"][name] for item in stored], key="fit")
        for name in stored[0].get("term_fits", ())
    }
    fields = MeshFields(
        mesh=mesh,
        x=at_vertices["x"],
        drift_rate=at_vertices["rate"],
        dual=on_cells["dual"],
        excess=on_cells["excess"],
        noise_sum=_read_noise_sum(at_vertices, mesh),
        g_fit=fit(stored, key="g_fit"),
        sigma_fits=tuple(each for each in sigma_fits if each is not None),
        term_fits={name: each for name, each in term_fits.items() if each is not None},
        dual_guess=_read_dual_guess(at_vertices.get("bound_fields")),
    )
    multigrid = None
    if has_same_ranks and stored[0]["solver"] is not None:
        multigrid = schema.MULTIGRID.read_list(stored[0]["solver"])
    return RankData(
        fields=fields,
        g=at_vertices["g"],
        cell_values=joined(of_all("indicators"), cell_rows),
        multigrid=multigrid,
    )


def _read_noise_sum(at_vertices: dict[str, np.ndarray], mesh: LocalMesh) -> np.ndarray:
    """Formats 1 and 2 have it at the macro vertices alone."""
    if "noise_total" in at_vertices:
        return at_vertices["noise_total"]
    return noise_at_vertices(mesh, at_vertices["noise_sum"][mesh.macro_vertices])


def _read_witnesses(stored: list[Tree], mesh: LocalMesh) -> Witnesses:
    """Format 1 has none."""
    parts = [schema.WITNESSES.read(item["witnesses"]) for item in stored if "witnesses" in item]
    witnesses = Witnesses.joined([Witnesses.none(mesh.dim), *parts])
    return witnesses.in_trees(mesh.partition.start, mesh.partition.end).distinct()


def _read_fit(stored: dict[str, np.ndarray], witnesses: Witnesses) -> LinearFit | None:
    if not stored:
        return None
    # Format 1 has sampled fits, with no uncertainty. They hold until their cells change.
    count = len(stored["keys"])
    defaults = {"uncertainty": np.zeros(count), "sampled": stored["keys"] != 0}  # 0: a constant
    return schema.LINEAR_FIT.read(defaults | stored | {"witnesses": witnesses})


def _read_dual_guess(side_by_side: np.ndarray | None) -> DualGuess | None:
    if side_by_side is None:
        return None
    q, averaged_flux = np.hsplit(side_by_side, 2)
    return DualGuess(q=np.ascontiguousarray(q), averaged_flux=np.ascontiguousarray(averaged_flux))
