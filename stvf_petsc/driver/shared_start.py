"""What is the same at the start of all paths of an ensemble, and so is found only once."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ..model.noise.brownian import BrownianPath
from .batch import Batch, BatchKernels
from .discretisation import Datum, Discretisation
from .fixed_steps import Stretch
from .initial import InitialValue


@dataclass(frozen=True, kw_only=True)
class FirstMesh:
    """The initial value on its mesh, and what refining that mesh has left in the remesher."""

    initial: InitialValue
    discretisation: Discretisation
    datum: Datum  # without ξ
    mesh_limit_reached: bool


@dataclass
class SharedStart:
    """The first path fills it. No result depends on which path that was. Destroy it after use."""

    first_mesh: FirstMesh | None = None
    stretches: dict[int, Stretch] = field(default_factory=dict)  # by the step that they follow

    coming_paths: Sequence[BrownianPath] = ()  # of samples that are announced, and in no batch yet
    batch: Batch | None = None
    batch_kernels: BatchKernels | None = None
    has_sought_kernels: bool = False  # a mesh may turn out to be too large for them

    def announce(self, paths: Sequence[BrownianPath]) -> None:
        """These samples are next, in this order."""
        self.coming_paths = paths
        self.batch = None

    def destroy(self) -> None:
        """Collective."""
        if self.first_mesh is not None:
            self.first_mesh.discretisation.destroy()
