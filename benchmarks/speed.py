"""Measure our speed against an earlier release and against DOLFINx, and how it scales.

Name some parts, or groups of parts, to run those alone.
"""

import argparse
import sys
from functools import partial
from importlib.util import find_spec

import against_dolfinx
import against_release
import costs
import ranks
import scaling
from versions import ours


def apart(function, **arguments):
    """A part that runs in a process of its own, because it starts MPI."""
    return lambda: ours().once(function, **arguments)


against_a_fixed_mesh = partial(apart, against_dolfinx.on_a_fixed_mesh)

GROUPS = {
    "release": {
        "adaptive": against_release.adaptive_runs,
        "small": against_release.small_paths,
        "samples": against_release.samples,
        "demo": against_release.whole_commands,
        "help": against_release.quick_answers,
        "plot": against_release.plot,
    },
    "costs": {
        "bound": costs.bound,
        "memory": costs.memory,
    },
    "parallel": {
        "ranks": ranks.one_path,
        "ensemble-ranks": ranks.ensembles,
        "rank-memory": ranks.memory,
    },
    "scaling": {
        "growth": apart(scaling.growth),
        "eps": apart(scaling.small_eps),
        "shares": apart(scaling.adaptive_shares),
        "bandwidth": apart(scaling.bandwidth),
    },
    "dolfinx": {
        "square:32": against_a_fixed_mesh(mesh="square:32", target=5, loosest=4.8e-3, wide=True),
        "square:128": against_a_fixed_mesh(
            mesh="square:128", target=7, wide=True, fixed_point=True
        ),
        # ICC is far slower on this mesh, so it is not tried.
        "square:512": against_a_fixed_mesh(mesh="square:512", target=7, preconditioners=["hypre"]),
        "cube:48": against_a_fixed_mesh(mesh="cube:48", target=7),
        "disc": apart(against_dolfinx.on_the_disc, target=50),
    },
}
PARTS = {name: part for group in GROUPS.values() for name, part in group.items()}


def main():
    listing = "; ".join(f"{name} ({', '.join(group)})" for name, group in GROUPS.items())
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=listing)
    names = parser.parse_args().parts or list(GROUPS)
    chosen = [part for name in names for part in GROUPS.get(name, [name])]
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}. Choose from {listing}")

    for part in chosen:
        if part in GROUPS["dolfinx"] and find_spec("dolfinx") is None:
            sys.exit(f"{part} needs DOLFINx. On Debian: apt-get install python3-dolfinx")
        PARTS[part]()


if __name__ == "__main__":
    main()
