"""Speed against DOLFINx, and how it scales. Name some parts to run those alone."""

import argparse
import sys
from functools import partial
from importlib.util import find_spec

import scaling
from against_dolfinx import on_a_fixed_mesh, on_the_disc

OURS = {
    "growth": scaling.growth,  # first, as it reads the peak memory
    "eps": scaling.small_eps,
    "shares": scaling.adaptive_shares,
    "bandwidth": scaling.bandwidth,
}
BOTH = ["icc", "hypre"]
AGAINST = {
    "square:32": partial(on_a_fixed_mesh, "square:32", BOTH, 4.8e-3, wide=True),
    "square:128": partial(on_a_fixed_mesh, "square:128", BOTH, wide=True, fixed_point=True),
    "square:512": partial(on_a_fixed_mesh, "square:512", ["hypre"]),  # ICC is far slower
    "cube:48": partial(on_a_fixed_mesh, "cube:48", BOTH),
    "disc": on_the_disc,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts := OURS | AGAINST))
    chosen = parser.parse_args().parts or parts
    if unknown := set(chosen) - parts.keys():
        parser.error(f"there is no part {min(unknown)}. Choose from {', '.join(parts)}")
    if AGAINST.keys() & chosen and find_spec("dolfinx") is None:
        sys.exit("The peer is missing. On Debian: apt-get install python3-dolfinx")
    for part in chosen:
        parts[part]()
