"""`python -m stvf_petsc` is the `stvf` command."""

import sys

from .cli import main

sys.exit(main())
