"""Measure `denoise`: against scikit-image, the release and TVDCondat2013, and against references.

Times are CPU seconds on one core. Arguments choose among the parts that are listed at the end.
The part `signals` needs `pip install TVDCondat2013`.
"""

import os
import sys

import denoising_tasks as tasks
import numpy as np
from table import heading, row, speed_up_row
from versions import ours, release

PICTURES = "camera", "astronaut", "coins", "brick"
MORE_PICTURES = "coffee", "chelsea", "text", "moon"


def against_scikit_image(names=PICTURES):
    target = 4
    heading("Against denoise_tv_chambolle, weight 0.08", f"{target}×, and nearer the minimiser")
    with ours().worker() as call:
        for name in names:
            found = call(tasks.against_chambolle, name=name)
            ratio = found["their_seconds"] / found["our_seconds"]
            details = (
                "{their_seconds:.3f} s → {our_seconds:.3f} s; distance {their_distance:.1e} → "
                "{our_distance:.1e}, certified {bound:.1e}"
            ).format(**found)
            is_nearer = found["our_distance"] < found["their_distance"]
            row(name, f"{ratio:.1f}×", details, met=ratio >= target and is_nearer)


def against_release(names=PICTURES):
    with release().worker() as theirs, ours().worker() as mine:

        def both(name, weight):
            return [call(tasks.picture, name=name, weight=weight) for call in (theirs, mine)]

        heading("PSNR against the release, weight 0.08", "within 0.1 dB, or better")
        for name in names:
            before, after = (found["psnr"] for found in both(name, tasks.WEIGHT))
            details = f"{before:.2f} → {after:.2f}"
            row(name, f"{after - before:+.3f} dB", details, met=after >= before - 0.1)
        heading("Large weights against the release", "2×")
        for name in names:
            for weight in 0.3, 1:
                before, after = (found["seconds"] for found in both(name, weight))
                speed_up_row(f"{name}, weight {weight}", before, after, target=2)


def more_pictures():
    against_scikit_image(MORE_PICTURES)
    against_release(MORE_PICTURES)


def signals():
    heading("A million samples, over the time of TVDCondat2013", "at most 2")
    with ours().worker() as call:
        for weight in 0.01, 0.05, 0.2, 2, 20:
            found = call(tasks.against_condat, weight=weight)
            ratio = found["our_seconds"] / found["their_seconds"]
            details = "{our_seconds:.3f} s and {their_seconds:.3f} s; {difference:.0e} apart"
            row(f"weight {weight}", f"{ratio:.2f}", details.format(**found), met=ratio <= 2)


def sizes():
    heading("Large arrays", "12 megapixels in 8 s, and 64 bytes a voxel")
    seconds = ours().once(tasks.large_picture)
    row("3000 × 4000", f"{seconds:.1f} s", "", met=seconds <= 8)
    found = ours().once(tasks.volume, length=256)
    row("256³", f"{found['bytes']:.0f} B", f"{found['seconds']:.1f} s", met=found["bytes"] <= 64)


def certificate():
    cases = 500
    heading(f"The true distance over the bound, in {cases} random cases", "at most 1")
    ratios = ours().once(tasks.certificates, cases=cases)
    details = f"median {np.median(ratios):.2f}; {cases - len(ratios)} more are as good as exact"
    row(f"largest of {len(ratios)}", f"{max(ratios):.3f}", details, met=max(ratios) <= 1)


def deviation():
    heading("The deviation on 8 × 8 pixels", "within 5% of Metropolis, and 3% with half the step")
    for weight, samples in (0.08, 600), (0.3, 200):
        whole, half = np.array(ours().once(tasks.deviations, weight=weight, samples=samples))
        worst = np.abs(whole - 1).max()
        change = half.mean() / whole.mean() - 1
        details = f"at the worst pixel {worst:.1%}; half the step changes it by {change:+.1%}"
        is_met = worst <= 0.05 and abs(change) < 0.03
        row(f"weight {weight}", f"{whole.mean() - 1:+.1%}", details, met=is_met)


PARTS = [
    against_scikit_image,
    against_release,
    more_pictures,
    signals,
    sizes,
    certificate,
    deviation,
]

if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = "1"
    by_name = {part.__name__: part for part in PARTS}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"There is no part {', '.join(unknown)}. Choose among {', '.join(by_name)}")
    for name in sys.argv[1:] or by_name:
        by_name[name]()
