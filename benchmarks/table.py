"""How the benchmarks of speed print their figures."""

NAME_WIDTH = 26


def heading(measure, target=None):
    print(f"\n{measure}" + (f". Target: {target}" if target else ""), flush=True)


def row(name, figure, details, *, met=True):
    verdict = "" if met else "  MISSED"
    print(f"  {name:{NAME_WIDTH}}{figure:>9}   {details}{verdict}", flush=True)


def speed_up_row(name, before, after, *, target):
    """A row for the seconds that the release and this version take."""
    ratio = before / after
    row(name, f"{ratio:.1f}×", f"{before:.3g} s → {after:.3g} s", met=ratio >= target)
