"""The options that a convergence study has beside those of a path."""

from dataclasses import dataclass
from typing import Any

from ...core.options.declaration import option, option_of, parse_fields
from ...core.options.kinds import choice, integer, several
from ..settings import EnsembleSettings

DEFAULT_SAMPLES = 20
DEFAULT_LEVELS = 4
FEWEST_LEVELS = 3  # with fewer, nothing shows whether the errors lie on a line


@dataclass(frozen=True, kw_only=True)
class ConvergenceSettings:
    """The mesh and the steps that are given are the coarsest."""

    vary: tuple[str, ...] = option(
        several(choice("space", "time", "both")),
        "the studies to make: in each, the width of the cells is halved, or the steps, or both",
        default=(),
        default_text="space and time; with an exact solution, both as well",
    )
    levels: int | None = option(
        integer(at_least=FEWEST_LEVELS, at_most=20),
        "how many discretisations each study compares with the reference",
        default_text=f"{DEFAULT_LEVELS}; {FEWEST_LEVELS} if that would take many minutes",
    )
    reference: str | None = option(
        choice("exact", "finer"),
        "what the errors refer to: -stvf_exact, or a finer run on the same path",
        default_text="exact for the study both, if the problem has such a solution; else finer",
    )
    samples: int | None = option_of(
        EnsembleSettings,
        "samples",
        help="how many paths to solve on all levels",
        default_text=f"{DEFAULT_SAMPLES}; 1 without noise",
    )
    quantity: str = option_of(
        EnsembleSettings, "quantity", help="what the weak error applies to, as for an ensemble"
    )
    functionals: Any = option_of(EnsembleSettings, "functionals")
    group_size: int = option_of(EnsembleSettings, "group_size")

    def __post_init__(self) -> None:
        parse_fields(self)
