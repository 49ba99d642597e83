"""The output folder of an ensemble."""

from typing import Any

import numpy as np

from ..mesh.leaves import Leaves
from ..sampling.result import EnsembleResult
from ..sampling.sampler import Outcome
from ..sampling.statistics import Expectation
from ..sampling.tally import Tally
from .folder import Folder
from .frames import write_fields
from .panels import new_figure, plain_ticks, show_field
from .raster import Raster


class SampleTable:
    """Adds each sample's row to samples.csv. Failures wait until a success has set the columns."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self._pending = folder, list[Outcome]()
        self._names: list[str] = []

    def __call__(self, outcome: Outcome, tally: Tally) -> None:
        self._pending.append(outcome)
        if not self._names and outcome.failure is None:
            self._names = list(outcome.final)
            self._folder.claim()
        if self._names:
            self._folder.append_rows("samples.csv", *map(self._row, self._pending))
            self._pending.clear()

    def _row(self, outcome: Outcome) -> dict[str, Any]:
        values = {name: outcome.final.get(name, np.nan) for name in self._names}
        return {"sample": outcome.sample, **values, "failed": int(outcome.failure is not None)}


def write_statistics(folder: Folder, result: EnsembleResult, mesh: Leaves, picture: bool) -> None:
    """The tables, the fields on the common `mesh`, and the picture. For one rank alone."""
    for index, (t, found) in enumerate(zip(result.times, result.expectations_at, strict=True)):
        rows = ({"t": t, "name": name, **value._asdict()} for name, value in found.items())
        folder.append_rows("expectations.csv", *rows)
        fields = {"mean": result.means[index].values, "variance": result.variances[index].values}
        write_fields(folder.path / "statistics.xdmf", index, t, mesh, fields, {})
    for name, band in result.bands.items():
        pairs = zip(result.band_times.tolist(), band.tolist(), strict=True)
        rows = ({"t": t, "name": name, **Expectation(*row)._asdict()} for t, row in pairs)
        folder.append_rows("bands.csv", *rows)
    if picture:
        folder.save("overview.png", _draw(result, mesh))


def _draw(result: EnsembleResult, mesh: Leaves) -> Any:
    title = f"{result.samples} samples. Bands: one deviation (light), 95% confidence (dark)"
    figure, (top, bottom) = new_figure(2, 3, title)
    raster, at = Raster(mesh), f" at t = {result.times[-1]:g}"
    mean = raster.of_vertices(result.mean.values)
    deviation = raster.of_vertices(np.sqrt(np.nan_to_num(result.variance.values)))
    show_field(top[0], raster, mean, "mean" + at)
    show_field(top[1], raster, deviation, "standard deviation" + at, cmap="magma")
    middle = (len(mean) // 2,) * (mesh.dim > 1)
    margin = 1.96 * deviation[middle] / result.samples**0.5
    _band(top[2], raster.axes[0], mean[middle], deviation[middle], margin)
    top[2].set(title="X along the middle line" + at, xlabel="x")
    last = ["error_bound"] if "error_bound" in result.bands else ["vertices"]
    for axes, names in zip(bottom, (["energy"], ["eta_time_2", "eta_space_1"], last), strict=True):
        for name in names:
            centre, spread, _, _, high = result.bands[name].T
            _band(axes, result.band_times, centre, spread, high - centre, name)
        axes.set(title=" and ".join(names), xlabel="t")
    if result.bands["eta_time_2"][:, 0].any():
        bottom[1].set_yscale("log", nonpositive="mask")
    bottom[1].legend(fontsize="small")
    plain_ticks(bottom[1].yaxis)
    return figure


def _band(
    axes: Any,
    x: np.ndarray,
    mean: np.ndarray,
    spread: np.ndarray,
    margin: np.ndarray,
    label: str = "",
) -> None:
    (line,) = axes.plot(x, mean, linewidth=1, label=label)
    for width, alpha in (spread, 0.15), (margin, 0.4):
        axes.fill_between(x, mean - width, mean + width, color=line.get_color(), alpha=alpha, lw=0)
