"""How a problem is solved, and what is written."""

from dataclasses import dataclass

from ..core.errors import InputError
from ..core.options.declaration import ANY_JOB, PATH_JOB, option, parse_fields
from ..core.options.kinds import (
    COUNT,
    FLAG,
    HALVINGS,
    PATH,
    POSITIVE,
    choice,
    flag_or,
    integer,
    number,
    several,
)

# The defaults that depend on other options. The help texts below quote them.
ADAPTIVE_FIRST_STEPS = 5000  # an adaptive run starts with a step of t_end over this
FIXED_STEPS = 100
PAPER_TOL_SPACE = 0.5
PAPER_TOL_TIME = 0.25
MAX_DEPTH = {1: 20, 2: 20, 3: 30}  # by dimension
DEFAULT_MAX_STEPS = 1_000_000
BUDGET_CELL_STEPS = 10_000_000
CHECKPOINT_SECONDS = 600
ENSEMBLE_CHECKPOINT_SHARE = 0.03  # of the time

_MOST_HALVINGS = 30  # of a macro cell's width: below that, rounding moves the midpoints
_KEY = integer(at_least=0, at_most=2**64 - 1)  # half of the key of the random number generator
_INTO_P1 = choice("interpolate", "project")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of a solve."""

    seed: int = option(_KEY, "selects the random numbers", default=0)
    sample: int = option(_KEY, "selects one path among those of that seed", default=0)
    scheme: str = option(
        choice("newton", "fix", "fix3", "si"),
        "how a step's nonlinear system is solved: by Newton's method, or by a fixed-point "
        "iteration that runs to convergence, three times or once",
        default="newton",
    )
    refine: int = option(
        HALVINGS,
        "start on the macro mesh with the width of its cells halved so many times; ξ and values at "
        "vertices stay those of the macro mesh",
        default=0,
    )
    data: str = option(_INTO_P1, "how x0 and g become P1 functions", default="interpolate")
    sigma_h: str | None = option(
        _INTO_P1,
        "how σ becomes a P1 function",
        default_text="as x0 and g do",
    )
    noise_mesh: str | None = option(
        choice("macro", "current"),
        "the mesh on which that function lives",
        default_text="current with -stvf_refine, and if the mesh adapts, unless the paper's rules "
        "steer it and σ does not depend on X",
    )
    adapt: str = option(
        choice("both", "space", "time", "none"),
        "whether the mesh adapts, or the steps, or both",
        default="both",
    )
    dt: float | None = option(
        POSITIVE,
        "the length of the first step, or of all steps if they do not adapt",
        default_text=f"t_end/{ADAPTIVE_FIRST_STEPS}, or t_end/{FIXED_STEPS} for fixed steps; "
        "shorter if the problem's own time scale asks for it; 25 times longer where the bound "
        "steers the steps in 2D and 3D",
    )
    dt_min: float | None = option(
        POSITIVE,
        "the shortest step: the bound's controller asks for none shorter, and a run stops if a "
        "solve still fails at this length",
        resumable=ANY_JOB,
    )
    dt_max: float | None = option(POSITIVE, "the longest adaptive step")
    times: tuple[float, ...] = option(
        several(POSITIVE), "times at which a step ends and a frame is written", default=()
    )
    tol: float | None = option(
        POSITIVE,
        "the wanted L² error: meshes, steps and ε are chosen so that the bound is below it at the "
        "end time and at -stvf_times",
    )
    tol_space: float | None = option(
        POSITIVE,
        "the tolerance that steers the mesh: the paper's TOL_h, or with the marking gap the L² "
        "error to aim at",
        default_text=f"from the data's size; {PAPER_TOL_SPACE} for the paper's problem and rule",
    )
    tol_time: float | None = option(
        POSITIVE,
        "the paper's TOL_τ, which steers the steps",
        default_text=f"from the data's size, and {PAPER_TOL_TIME} for the paper's problem; with "
        "the marking gap, the bound steers them instead",
    )
    tol_data: float | None = option(
        POSITIVE, "refine the first mesh until the L² errors of x0 and g are this small"
    )
    effort: float = option(
        POSITIVE,
        "scales the work that default meshes and steps may take; 4 gives about twice the cells and "
        "twice the steps; it also scales the most work that -stvf_tol may take",
        default=1.0,
    )
    strict: bool = option(
        FLAG, "repeat a step until its indicators meet the tolerances", default=False
    )
    steady: bool = option(
        FLAG,
        "stop when a flow without noise has settled; -stvf_t_end, if given, is the latest end",
        default=False,
    )
    marking: str | None = option(
        choice("gap", "printed", "residual", "fidelity"),
        "what steers the mesh: the bound's duality gap, or a reading of the paper's rule",
        default_text="gap, or residual if -stvf_tol_space is given",
    )
    bound: str | None = option(
        flag_or("exact", "regularised"),
        "compute the guaranteed bound on the L² distance to the flow with ε = 0 (exact), or to the "
        "regularised flow",
        default_text="exact with the marking gap or with -stvf_tol, and otherwise off",
    )
    adaptor: str = option(
        choice("bisect", "plex"),
        "what changes the mesh: newest-vertex bisection, or DMPlex's refinement",
        default="bisect",
    )
    max_depth: int | None = option(
        integer(at_least=0, at_most=90),
        "a cell that is this many bisections below its macro cell is not marked for refinement",
        default_text=f"{MAX_DEPTH[2]}; {MAX_DEPTH[3]} in 3D",
        resumable=ANY_JOB,
    )
    max_vertices: int = option(
        COUNT, "refinement stops at this many vertices", default=5_000_000, resumable=ANY_JOB
    )
    max_steps: int = option(
        COUNT, "the run stops after this many steps", default=DEFAULT_MAX_STEPS, resumable=ANY_JOB
    )
    imbalance: float = option(
        number(at_least=1),
        "cells move between ranks when one rank has this many times the mean load",
        default=1.2,
        resumable=ANY_JOB,
    )
    output: str | None = option(
        PATH, "the folder for results", default_text="stvf-out for a command, and none in Python"
    )
    overwrite: bool = option(FLAG, "replace the results of an earlier run", default=False)
    frames: int = option(
        integer(at_least=0),
        "about how many frames a path writes after the first; 0 writes none",
        default=20,
        resumable=PATH_JOB,
    )
    frame_every: int | None = option(
        COUNT,
        "write a frame every so many steps, instead of at even times",
        resumable=PATH_JOB,
    )
    checkpoint_every: int | None = option(
        COUNT, "write a checkpoint every so many steps, or samples", resumable=ANY_JOB
    )
    checkpoint_seconds: float | None = option(
        POSITIVE,
        "write a checkpoint when the last one is this many seconds old",
        default_text=f"{CHECKPOINT_SECONDS}; an ensemble spends {ENSEMBLE_CHECKPOINT_SHARE:.0%} of "
        "its time on checkpoints",
        resumable=ANY_JOB,
    )
    checkpoints: bool = option(
        FLAG, "write checkpoints, also at the end and on a signal", default=True, resumable=ANY_JOB
    )
    picture: bool = option(FLAG, "draw overview.png", default=True, resumable=ANY_JOB)
    progress: bool = option(
        FLAG,
        "report progress on standard error",
        default=False,
        default_text="on for a command, and off in Python",
        resumable=ANY_JOB,
    )

    def __post_init__(self) -> None:
        parse_fields(self)
        if self.dt_min and self.dt_max and self.dt_min > self.dt_max:
            raise InputError("-stvf_dt_min is above -stvf_dt_max. Swap them, or leave one out")

    @property
    def adapts_space(self) -> bool:
        return self.adapt in ("both", "space")

    @property
    def adapts_time(self) -> bool:
        return self.adapt in ("both", "time")

    @property
    def follows_the_paper(self) -> bool:
        """Whether the user has given a tolerance for the paper's rules. No budget limits those."""
        if self.tol is not None or self.marking == "gap":
            return False
        if self.marking is None:
            return self.tol_space is not None
        return self.tol_space is not None or self.tol_time is not None

    @property
    def refinement(self) -> float:
        """The factor by which the effort raises the numbers of cells and of steps."""
        return self.effort**0.5

    def depth_limit(self, dim: int) -> int:
        """The number of bisections after which a cell is not marked."""
        wanted = MAX_DEPTH[dim] if self.max_depth is None else self.max_depth
        return min(wanted, _MOST_HALVINGS * dim)

    def first_dt(self, t_end: float) -> float:
        """The length of the first step, or of all fixed steps, in a run that ends at `t_end`."""
        if self.dt is not None:
            return self.dt
        steps = ADAPTIVE_FIRST_STEPS if self.adapts_time else FIXED_STEPS
        return max(t_end / steps, self.dt_min or 0)

    def without_effect(self) -> list[str]:
        """The options that are given, but act on something that does not adapt."""
        has_effect = {
            "tol_space": self.adapts_space,
            "marking": self.adapts_space,
            "tol_time": self.adapts_time,
            "dt_max": self.adapts_time,
            "strict": self.adapt != "none",
        }
        return [name for name, acts in has_effect.items() if getattr(self, name) and not acts]
