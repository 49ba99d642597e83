"""The discrete modes σ_k,h, which live on the macro mesh or on the current one."""

from functools import cached_property, partial

import numpy as np

from ...core.parallel import collective
from ...fem import quadrature
from ...fem.cell_table import CellTable
from ...fem.dirichlet import DirichletCondition
from ...fem.fields import FieldArguments
from ...fem.located import LocatedPoints
from ...fem.projection import l2_projection, lumped_mass
from ...kernels import graph
from ...mesh.local import LocalMesh
from ...mesh.roots import SharedRoots
from .modes import Modes


class DiscreteModes:
    """σ_k,h: the modes at one time, interpolated or projected on a mesh.

    Its methods take that mesh, or if it is the macro mesh, any mesh of `partition`. For those it
    has the `root_values`, at the vertices of the partition.
    """

    def __init__(
        self,
        modes: Modes,
        mesh: LocalMesh,
        arguments: FieldArguments,
        *,
        project: bool,
        earlier: "DiscreteModes | None" = None,
        values: np.ndarray | None = None,
    ) -> None:
        """Collective. `mesh` is that of the `arguments`, or the macro mesh of its trees.

        The same modes on an `earlier` mesh save time. So do the `values`, if they are known.
        """
        self.modes = modes
        self.mesh = mesh
        self.partition = arguments.mesh.partition
        self._roots: SharedRoots | None = None
        if mesh.is_macro and self.partition.has_shared_trees and modes.count:
            self._roots = SharedRoots(mesh, self.partition)
        self.t = arguments.t
        self.is_projected = project
        self._cell_norms: CellTable | None = None
        if values is not None:
            self.values = values
        elif project and modes.count:
            self.values = self._projected(arguments)
        elif earlier is not None and self.is_local:
            self.values = self._extended(earlier, arguments)
            self._cell_norms = earlier._cell_norms
        else:
            self.values = self._interpolated(arguments)
        self.root_values = self.values if self._roots is None else self._roots.at_roots(self.values)

    @property
    def is_local(self) -> bool:
        """Whether σ and σ_h on a cell are the same in every mesh and step, to the last bit."""
        if self.is_projected or self.modes.variables:
            return False
        return not any(field.is_sampled or field.is_nodal for field in self.modes.fields)

    def has_cells_of(self, mesh: LocalMesh) -> bool:
        return mesh is self.mesh or mesh.is_macro

    def exact(self, located: LocatedPoints, arguments: FieldArguments) -> np.ndarray:
        """σ_k at points of the mesh that `smooth_on` gives."""
        return self.modes(located, arguments.context(located, self.modes.variables))

    def combined(self, weights: np.ndarray, mesh: LocalMesh) -> np.ndarray:
        """Σ_k weights_k σ_k,h at the vertices."""
        if self.modes.count == 0:
            return np.zeros(len(mesh.points))
        if self.has_cells_of(mesh):
            return weights.dot(self.values)  # the call costs less than that of @
        return noise_at_vertices(mesh, weights.dot(self.root_values))

    def smooth_on(self, arguments: FieldArguments) -> LocalMesh:
        """The coarsest mesh on whose cells σ - σ_h is smooth. X has kinks between its cells."""
        return arguments.mesh if "X" in self.modes.variables else self.mesh

    def squared_gradients(self, mesh: LocalMesh) -> np.ndarray:
        """Σ_k |∇σ_k,h|² on each cell."""
        if self.has_cells_of(mesh):
            return self._own_squared_gradients
        return self._root_squared_gradients.take(mesh.root)

    def cell_norms(self) -> np.ndarray:
        """On each cell of its own mesh, Σ_k ‖σ_k,h‖² and Σ_k ‖∇σ_k,h‖²."""
        rows_of = partial(quadrature.linear_norms, self.mesh, self.values)
        self._cell_norms = CellTable.on(self.mesh, rows_of, known=self._cell_norms)
        return self._cell_norms.rows

    @cached_property
    def _own_squared_gradients(self) -> np.ndarray:
        return self.cell_norms()[:, 1] / self.mesh.geometry.volumes

    @cached_property
    def _root_squared_gradients(self) -> np.ndarray:
        if self._roots is None:
            return self._own_squared_gradients
        norms = quadrature.linear_norms(self.partition, self.root_values)
        return norms[:, 1] / self.partition.geometry.volumes

    def _interpolated(self, arguments: FieldArguments) -> np.ndarray:
        mesh = self.smooth_on(arguments)
        factors = self.modes.linear_factors
        if factors is not None and self.has_cells_of(mesh):
            return factors[:, None] * np.where(mesh.on_dirichlet, 0, arguments.x)
        if self.has_cells_of(mesh):
            with collective(mesh.comm):
                values = self.exact(LocatedPoints.vertices(mesh), arguments)
        else:
            values = self._at_macro_vertices(mesh, arguments)
        values[:, self.mesh.on_dirichlet] = 0
        return values

    def _at_macro_vertices(self, fine: LocalMesh, arguments: FieldArguments) -> np.ndarray:
        """σ_k at the vertices of the macro mesh, if it needs X on the `fine` one."""
        places = fine.macro_vertices
        if self._roots is None:
            cells = fine.vertex_cells[places]
            vertices = LocatedPoints(mesh=fine, cell=cells, points=self.mesh.points)
            with collective(fine.comm):
                return self.exact(vertices, arguments)

        # A corner of a shared tree may be in none of our cells. Its owner has the value.
        is_ours = (places >= 0) & fine.owned[places]
        ours = places[is_ours]
        vertices = LocatedPoints(mesh=fine, cell=fine.vertex_cells[ours], points=fine.points[ours])
        shares = np.zeros((self.modes.count, len(places)))
        with collective(fine.comm):
            shares[:, is_ours] = self.exact(vertices, arguments)
        return self._roots.summed(shares)

    def _extended(self, earlier: "DiscreteModes", arguments: FieldArguments) -> np.ndarray:
        """The interpolant, which is evaluated only at the vertices that the earlier mesh lacks."""
        mesh = self.mesh
        places = graph.places_of_keys(mesh.keys, earlier.mesh.keys)
        new = np.flatnonzero(places < 0)
        if len(new) == len(places):
            values = np.empty((self.modes.count, len(places)))
        else:
            values = earlier.values.take(places, axis=1)
        vertices = LocatedPoints(mesh=mesh, cell=mesh.vertex_cells[new], points=mesh.points[new])
        with collective(mesh.comm):
            values[:, new] = np.where(mesh.on_dirichlet[new], 0, self.exact(vertices, arguments))
        return values

    def _projected(self, arguments: FieldArguments) -> np.ndarray:
        mesh = self.smooth_on(arguments)
        moments = quadrature.moments(
            mesh,
            lambda located: self.exact(located, arguments),
            count=self.modes.count,
            basis_of=self.mesh,
        )
        if self._roots is not None and mesh is not self.mesh:
            moments = self._roots.summed(moments) * self.mesh.owned
        lumped = lumped_mass(self.mesh)
        return np.array([l2_projection(self.mesh, mode, lumped=lumped) for mode in moments])


def noise_at_vertices(mesh: LocalMesh, macro_values: np.ndarray) -> np.ndarray:
    """A noise term on the macro mesh, at the vertices of `mesh`.

    Rounding would leave traces of it on the Dirichlet boundary, so it is set to zero there.
    """
    values = LocatedPoints.vertices(mesh).of_macro_function(macro_values)
    return DirichletCondition(mesh).impose(values)
