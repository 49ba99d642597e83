"""How the monitors' marks join those of the solver."""

from dataclasses import replace

import numpy as np

from ...core.parallel import Comm, total
from ..marks import COARSEN, KEEP, REFINE
from .controller import Adaptation
from .marking import COARSEN_BELOW, MUST_MERGE, REFINE_ABOVE, UNMARKED

_CUT_ONCE = 1.0  # an excess that is marked, while that of the children is not


def with_given_marks(
    flags: np.ndarray, *, excess: np.ndarray, adaptation: Adaptation, comm: Comm
) -> tuple[np.ndarray, Adaptation]:
    """The cells' excess and the adaptation that follow the `flags` at once. Collective.

    The cells without a flag fare as they would have: if the solver's marks were to wait, they do.
    """
    if adaptation.bisections == 0:
        excess = np.minimum(excess, REFINE_ABOVE)
    if adaptation.merges == 0:
        excess = np.maximum(excess, COARSEN_BELOW)
    excess = np.select(
        [flags == KEEP, flags == REFINE, flags == COARSEN],
        [UNMARKED, _CUT_ONCE, MUST_MERGE],
        excess,
    )
    to_refine, to_coarsen = total(comm, np.sum(flags == REFINE), np.sum(flags == COARSEN))
    if to_refine:
        adaptation = replace(
            adaptation, bisections=max(adaptation.bisections, 1), keeps_to_budget=False
        )
    if to_coarsen:
        adaptation = replace(adaptation, merges=max(adaptation.merges, 1), least_saving=0)
    return excess, adaptation
