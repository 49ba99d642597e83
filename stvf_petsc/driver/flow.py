"""What all paths of one problem share."""

from ..estimate.noise import NoiseNorms
from ..mesh.forest import Forest
from ..mesh.leaves import Leaves
from ..noise.amplitudes import Amplitudes
from ..problem import Problem
from ..settings import Settings
from ..solver.step import StepSolver


class Flow:
    """The split macro mesh, the discrete noise modes and the solver. Destroy it after use."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        mesh = problem.mesh
        self.problem, self.settings = problem, settings
        self.macro = Leaves.macro(Forest(mesh, problem.dirichlet_faces).even_partition())
        project = (settings.sigma_h or settings.data) == "project"
        self.amplitudes = Amplitudes(problem.data.sigma, project)
        self.noise_norms = NoiseNorms(self.amplitudes)
        self.solver = StepSolver(
            mesh.comm, settings.scheme, problem.eps, problem.lam, problem.t_end
        )

    def destroy(self) -> None:
        self.solver.destroy()
        self.amplitudes.destroy()
