"""The tests marked `parallel`, under a real mpiexec."""

import pytest
from helpers import ROOT, launch

# With more ranks than cores every message is slow, so those runs take the essentials alone.
ESSENTIAL = {
    3: "test_reference or test_adaptors or few_cells or test_multigrid",
    4: "test_adaptors or rank_count",
}


@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_on_several_ranks(ranks):
    selection = "-m", "parallel", "-k", ESSENTIAL.get(ranks, "")
    arguments = "-m", "pytest", "-q", "-p", "no:cacheprovider", "--capture=sys", *selection
    done = launch(*arguments, ranks=ranks, cwd=ROOT, timeout=400)
    assert done.returncode == 0, done.stderr + done.stdout
    assert done.stdout.count(" passed") == ranks
