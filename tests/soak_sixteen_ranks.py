"""The tests of shared trees and of both adaptors, on sixteen ranks."""

import sys

from helpers import ROOT, launch

FILES = "tests/test_shared_trees.py", "tests/test_adaptors.py"
SELECTION = "test_shared_trees or random_changes or serial_mesh"

if __name__ == "__main__":
    arguments = "-m", "pytest", "-q", "-p", "no:cacheprovider", "--capture=sys", "-k", SELECTION
    done = launch(*arguments, *FILES, ranks=16, cwd=ROOT, timeout=1800)
    print(done.stdout + done.stderr, end="")
    sys.exit(done.returncode)
