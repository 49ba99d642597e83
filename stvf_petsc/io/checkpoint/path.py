"""progress.h5 of a path: the numbers that all ranks share."""

from dataclasses import replace

import numpy as np

from ...core.errors import InputError
from ...core.parallel import gather
from ...driver.history import History
from ...driver.parameters import ControlParameters
from ...driver.run import PathRun, Restart
from ...driver.setup import SolverSetup
from ...driver.state import PathState
from ...estimate.noise import ModeNorms
from ...kernels.results import SquaredNorms
from ...mesh.local import LocalMesh
from ...model.noise.brownian import BrownianPath
from . import schema
from .job import Tree
from .pieces import StoredSplit, read_pieces
from .reading import Checkpoint


def progress_tree(
    run: PathRun, state: PathState | None, *, timings: dict[str, float], index_size: int
) -> Tree:
    """Collective, and whole on rank 0. Without a state, it stands for the start of the pass.

    `index_size` is the length of solution.xdmf.
    """
    return {
        "plan": schema.CONTROL_PARAMETERS.write(run.parameters),
        "passes": run.finished_passes if state is None else run.finished_passes + 1,
        "may_repeat": run.may_repeat,
        "warnings": run.warnings,
        "timings": timings,
        "state": None if state is None else _state_tree(state, run.history),
        "index_size": index_size,
    }


def read_parameters(stored: Tree) -> ControlParameters:
    parameters = schema.CONTROL_PARAMETERS.read(stored)
    plan = parameters.plan
    if plan is not None:
        plan = replace(plan, seen_times=tuple(plan.seen_times))
    return replace(parameters, times=tuple(parameters.times), plan=plan)


class StoredPath:
    """How far a path had got, read from its checkpoint."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        progress = checkpoint.progress
        self.checkpoint = checkpoint
        self.parameters = read_parameters(progress["plan"])
        self.timings: dict[str, float] = progress["timings"]
        self.index_size: int = progress["index_size"]

    def restart(self, setup: SolverSetup, path: BrownianPath) -> Restart:
        """From where a run with this set-up goes on. Collective."""
        progress = self.checkpoint.progress
        t_end = setup.problem.t_end
        restart = Restart(
            finished_passes=progress["passes"],
            # After a change of the end time, another pass would change the path so far.
            may_repeat=progress["may_repeat"] and t_end == self.checkpoint.job.t_end,
            warnings=tuple(progress["warnings"]),
        )
        if progress["state"] is None:
            return restart
        history = History(progress["state"]["history"])
        row = history[-1]
        if row["t"] > t_end:
            raise InputError(
                f"the path has reached t = {row['t']:g} already. Give a later -stvf_t_end"
            )
        return replace(
            restart,
            state=self._read_state(setup, row=row, w=path(row["t"])),
            history=history,
            finished_passes=progress["passes"] - 1,
        )

    def _read_state(self, setup: SolverSetup, *, row: dict[str, float], w: np.ndarray) -> PathState:
        stored = self.checkpoint.progress["state"]
        numbers = stored["ledger"]
        memory = stored["memory"]
        own = read_pieces(
            self.checkpoint.path,
            setup.base_mesh.partition.forest,
            split=_read_split(stored),
            is_macro=stored["unrefined"],
        )
        old_settings = self.checkpoint.job.settings
        has_same_limits = (
            setup.settings.max_vertices == old_settings.max_vertices
            and setup.settings.max_depth == old_settings.max_depth
        )
        bound = numbers["bound"]
        return PathState(
            step=int(row["step"]),
            t=row["t"],
            w=w,
            row=row,
            fields=own.fields,
            g=own.g,
            cell_values=own.cell_values,
            dt_next=numbers["wish"],
            rejected_ends=tuple(numbers["seen"]),
            noise_error_integral=_read_norms(numbers["noise_past"]),
            theorem_sums=schema.THEOREM_SUMS.read(numbers["sums"]),
            bound=None if bound is None else schema.ERROR_BOUND.read(bound),
            sampled_fields=frozenset(numbers.get("sampled", _sampled_in_format_1(setup))),
            mesh_limit_reached=memory["limited"] and has_same_limits,
            constant_mode_norms=_read_mode_norms(memory["noise_norms"]),
            multigrid=own.multigrid,
        )


def _state_tree(state: PathState, history: History) -> Tree:
    mesh = state.fields.mesh
    return {
        "history": history.columns(),
        "ledger": {
            "wish": state.dt_next,
            "seen": state.rejected_ends,
            "noise_past": _norms_array(state.noise_error_integral),
            "sums": schema.THEOREM_SUMS.write(state.theorem_sums),
            "bound": None if state.bound is None else schema.ERROR_BOUND.write(state.bound),
            "sampled": sorted(state.sampled_fields),
        },
        "cell_offsets": mesh.cell_offsets,
        "tree_sizes": _tree_sizes(mesh),
        "unrefined": mesh.is_macro,
        "memory": {
            "limited": state.mesh_limit_reached,
            "adaptor": [],  # the format has room for what an adaptor remembers
            "noise_norms": _mode_norms_array(state.constant_mode_norms),
        },
    }


def _tree_sizes(mesh: LocalMesh) -> np.ndarray:
    """The number of cells in each tree. Collective, and whole on rank 0."""
    partition = mesh.partition
    by_rank = gather(mesh.comm, np.bincount(mesh.root, minlength=len(partition.cells)))
    sizes = np.zeros(len(partition.forest.order) if by_rank else 0, np.int64)
    for start, of_rank in zip(partition.starts, by_rank, strict=False):
        sizes[start : start + len(of_rank)] += of_rank
    return sizes


def _read_split(stored: Tree) -> StoredSplit:
    """Formats 1 to 3 have whole trees on each rank, and count those in their `offsets`."""
    tree_offsets = np.concatenate([[0], np.cumsum(stored["tree_sizes"], dtype=np.int64)])
    may_share_trees = "cell_offsets" in stored
    return StoredSplit(
        cell_offsets=stored["cell_offsets"] if may_share_trees else tree_offsets[stored["offsets"]],
        tree_offsets=tree_offsets,
        may_share_trees=may_share_trees,
    )


def _sampled_in_format_1(setup: SolverSetup) -> list[str]:
    """Its bounds sampled all data that are not constant."""
    data = setup.problem.data
    fields = [data.x0, *data.sigma.fields]
    if setup.problem.coefficients.lam > 0:
        fields.append(data.g)
    return [field.name for field in fields if field.constant is None]


def _norms_array(norms: SquaredNorms) -> np.ndarray:
    return np.array([norms.function, norms.gradient])


def _read_norms(stored: np.ndarray) -> SquaredNorms:
    function, gradient = stored.tolist()
    return SquaredNorms(function=function, gradient=gradient)


def _mode_norms_array(norms: ModeNorms | None) -> np.ndarray | None:
    if norms is None:
        return None
    return np.array([_norms_array(norms.error), _norms_array(norms.size)])


def _read_mode_norms(stored: np.ndarray | None) -> ModeNorms | None:
    if stored is None:
        return None
    error, size = stored
    return ModeNorms(error=_read_norms(error), size=_read_norms(size))
