"""The squared norms of σ, of σ - σ_h and of their gradients, by quadrature."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from ..core.parallel import collective, total
from ..fem import quadrature
from ..fem.cell_table import CellTable
from ..fem.fields import FieldArguments
from ..fem.quadrature import GaussPoints, QuadraticNodes
from ..kernels.results import SquaredNorms
from ..mesh.local import LocalMesh
from ..model.noise.discrete import DiscreteModes
from ..model.noise.spectrum import SpectralModes
from .noise import ModeNorms, StepNorms

# On a mesh with more Gauss points than this, σ is taken to be quadratic on each cell. That needs
# far fewer points.
_MOST_GAUSS_POINTS = 32_000
_USUAL_MODES = 4  # with more, that number falls in proportion, by this factor at most
_MOST_SAVING = 8
# Norms that are found only once take Gauss's rule on up to so many cells, where the quadratic would
# be too coarse. That is so if σ_h misses more than this share of ‖σ‖², and for a spectrum, whose
# last modes are too small to show in that share.
_MOST_GAUSS_CELLS = 20_000
_UNRESOLVED = 0.01
_MOST_VALUES = 10**8  # of all modes at all the quadratic's nodes: more would fill the memory


class NormMeter:
    """Measures one σ on mesh after mesh. What it keeps changes no result. Calls are collective."""

    def __init__(self, *, is_used_once: bool) -> None:
        self._is_used_once = is_used_once
        self._cell_norms: CellTable | None = None
        self._gauss_points: tuple[LocalMesh, list[GaussPoints]] | None = None

    def at_start(self, modes: DiscreteModes, arguments: FieldArguments) -> ModeNorms:
        """`arguments` are those at which σ_h was frozen."""
        factors = modes.modes.linear_factors
        if factors is not None and modes.has_cells_of(arguments.mesh):
            (size,) = _linear_norms(factors, arguments.mesh, [arguments.x])
            return ModeNorms(size=size)

        mesh = modes.smooth_on(arguments)
        if _suits_nodes(modes, mesh):
            may_take_longer = self._is_used_once and mesh.total_cells <= _MOST_GAUSS_CELLS
            if not (may_take_longer and isinstance(modes.modes, SpectralModes)):
                size, error = _totals(mesh, self._by_nodes(modes, mesh, arguments).tolist())
                if not may_take_longer or error.function < _UNRESOLVED * size.function:
                    return ModeNorms(size=size, error=error)
        sums = np.zeros((2, 2))
        with collective(mesh.comm):
            for rule in self._gauss_rules(modes, mesh):
                exact = modes.exact(rule.located, arguments)
                sums += rule.squared_norms([exact, exact - _discrete_at(modes, rule)])
        size, error = _totals(mesh, sums.ravel().tolist())
        return ModeNorms(size=size, error=error)

    def over_step(
        self, modes: DiscreteModes, arguments: Sequence[FieldArguments], *, tau: float
    ) -> StepNorms:
        """`arguments` are those at the start, and after each of the `GAUSS_SHARES` of the step."""
        if (factors := modes.modes.linear_factors) is not None:
            start, first, second = (at.x for at in arguments)
            functions = [first - start, second - start, first, second]
            norms = _linear_norms(factors, arguments[0].mesh, functions)
            return StepNorms.of(changes=norms[:2], sizes=norms[2:], tau=tau)

        mesh = modes.smooth_on(arguments[0])
        rules: Iterable[GaussPoints | QuadraticNodes]
        sums = np.zeros((4, 2))
        with collective(mesh.comm):
            if _suits_nodes(modes, mesh):
                rules = [QuadraticNodes(mesh)]
            else:
                rules = self._gauss_rules(modes, mesh)
            for rule in rules:
                start, first, second = (modes.exact(rule.located, at) for at in arguments)
                sums += rule.squared_norms([first - start, second - start, first, second])
        norms = _totals(mesh, sums.ravel().tolist())
        return StepNorms.of(changes=norms[:2], sizes=norms[2:], tau=tau)

    def _gauss_rules(self, modes: DiscreteModes, mesh: LocalMesh) -> Iterable[GaussPoints]:
        """Those of a small mesh are kept."""
        rules = quadrature.batches(mesh, functions=modes.modes.count)
        if quadrature.gauss_point_count(mesh) > _MOST_GAUSS_POINTS:
            return rules
        if self._gauss_points is None or self._gauss_points[0] is not mesh:
            self._gauss_points = (mesh, list(rules))
        return self._gauss_points[1]

    def _by_nodes(
        self, modes: DiscreteModes, mesh: LocalMesh, arguments: FieldArguments
    ) -> np.ndarray:
        """This rank's sums. Only the cells that the last mesh did not have are measured."""
        rows_of = partial(_cell_norms, modes, mesh, arguments)
        with collective(mesh.comm):
            table = CellTable.on(mesh, rows_of, known=self._cell_norms)
        if modes.is_local and not self._is_used_once:
            self._cell_norms = table
        return quadrature.column_sums(table.rows)


def _suits_nodes(modes: DiscreteModes, mesh: LocalMesh) -> bool:
    node_values = modes.modes.count * (mesh.total_vertices + mesh.total_cells)
    most_points = _MOST_GAUSS_POINTS / np.clip(modes.modes.count / _USUAL_MODES, 1, _MOST_SAVING)
    return quadrature.gauss_point_count(mesh) > most_points and node_values < _MOST_VALUES


def _cell_norms(
    modes: DiscreteModes, mesh: LocalMesh, arguments: FieldArguments, cells: np.ndarray | None
) -> np.ndarray:
    """The squared norms of σ and of its gradient, and then those of σ - σ_h."""
    nodes = QuadraticNodes(mesh, cells)
    exact = modes.exact(nodes.located, arguments)
    error = exact - _discrete_at(modes, nodes)
    return np.hstack([nodes.cell_norms(exact), nodes.cell_norms(error)])


def _discrete_at(modes: DiscreteModes, rule: GaussPoints | QuadraticNodes) -> np.ndarray:
    if modes.has_cells_of(rule.located.mesh):
        return rule.interpolated(modes.values)
    return rule.located.of_macro_functions(modes.root_values)


def _linear_norms(
    factors: np.ndarray, mesh: LocalMesh, functions: list[np.ndarray]
) -> list[SquaredNorms]:
    """Those of each P1 function times the `factors`."""
    square = float(factors @ factors)
    own = []
    for function in functions:
        own.append(square * mesh.kernels.squared_norm(mesh.geometry, function))
        own.append(square * mesh.kernels.squared_gradient_norm(mesh.geometry, function))
    return _totals(mesh, own)


def _totals(mesh: LocalMesh, own: list[float]) -> list[SquaredNorms]:
    """`own` has this rank's share for a function, then for its gradient, and so on."""
    sums = total(mesh.comm, *own)
    return list(map(SquaredNorms, sums[::2], sums[1::2]))
