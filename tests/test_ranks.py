"""The tests marked `parallel`, under a real mpiexec."""

import pytest
from helpers import ROOT, launch

# With more ranks than cores every message is slow, so that run takes the essentials alone.
# `make soak` runs the adaptors and the comparisons of rank counts on four ranks.
SELECTED = {
    2: "",
    3: "test_reference or test_adaptors or few_cells or test_multigrid or coarse_mesh_balances",
}


@pytest.mark.parametrize("ranks", SELECTED)
def test_on_several_ranks(ranks):
    selection = "-m", "parallel", "-k", SELECTED[ranks]
    arguments = "-m", "pytest", "-q", "-p", "no:cacheprovider", "--capture=sys", *selection
    done = launch(*arguments, ranks=ranks, cwd=ROOT, timeout=400)
    assert done.returncode == 0, done.stderr + done.stdout
    assert done.stdout.count(" passed") == ranks
