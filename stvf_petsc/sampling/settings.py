"""The options that an ensemble has beside those of a path."""

from dataclasses import dataclass
from typing import Any

from ..core.errors import InputError
from ..core.options.declaration import ENSEMBLE_JOB, option, parse_fields
from ..core.options.kinds import COUNT, FLAG, NAME, POSITIVE, integer, unparsed

DEFAULT_SAMPLES = 100
MOST_SAMPLES = 10**6  # on the way to a standard error, unless the user gives another limit


@dataclass(frozen=True, kw_only=True)
class EnsembleSettings:
    """The samples are numbered from `-stvf_sample` on."""

    samples: int | None = option(
        COUNT,
        "how many paths to solve; with a standard error or -stvf_rmse, at most how many",
        default_text=f"{DEFAULT_SAMPLES}; with a standard error, {MOST_SAMPLES}; with -stvf_rmse, "
        "no limit",
        resumable=ENSEMBLE_JOB,
    )
    standard_error: float | None = option(
        POSITIVE,
        "stop once the mean of the quantity at the end time has this standard error",
        resumable=ENSEMBLE_JOB,
    )
    rmse: float | None = option(
        POSITIVE,
        "find the expectation of the quantity at the end time to this root mean square error, bias "
        "included, by multilevel Monte Carlo; the mesh and the steps given are the coarsest level",
        resumable=ENSEMBLE_JOB,
    )
    quantity: str = option(
        NAME,
        "what the wanted error applies to: X in the L² norm, a history column, a functional, a "
        "value such as X(0.5, 0.3), or extinction_time",
        default="X",
    )
    functionals: Any = option(
        unparsed(syntax="name=field;...", python_type="dict"),
        "further quantities, each the integral over the domain of a formula in x, y, z, t and X",
    )
    group_size: int = option(
        COUNT, "how many ranks solve one path together", default=1, resumable=ENSEMBLE_JOB
    )
    common_depth: int | None = option(
        integer(at_least=0, at_most=30),
        "the mean and the variance are taken on the macro mesh, bisected this many times",
        default_text="that of the first mesh, and the dimension more if the mesh adapts",
    )
    eps_limit: bool = option(
        FLAG,
        "with -stvf_rmse, halve ε from level to level, so as to aim at the flow with ε = 0",
        default=False,
    )
    max_work: float = option(
        POSITIVE,
        "with -stvf_rmse, give up as soon as it is clear that more cell-steps than this are needed",
        default=1e11,
        default_text="1e11",
        resumable=ENSEMBLE_JOB,
    )
    bounded_samples: int = option(
        integer(at_least=0),
        "with -stvf_rmse, how many paths are solved with the bound, for a guaranteed bias",
        default=3,
        resumable=ENSEMBLE_JOB,
    )

    def __post_init__(self) -> None:
        parse_fields(self)
        if self.rmse is not None and self.standard_error is not None:
            raise InputError(
                "-stvf_rmse and -stvf_standard_error are two ways to say when to stop. "
                "Give -stvf_rmse alone to count the bias too"
            )
        if self.eps_limit and self.rmse is None:
            raise InputError("-stvf_eps_limit needs the levels of -stvf_rmse. Give that too")

    @property
    def sample_limit(self) -> int:
        if self.samples is not None:
            return self.samples
        return MOST_SAMPLES if self.standard_error else DEFAULT_SAMPLES
