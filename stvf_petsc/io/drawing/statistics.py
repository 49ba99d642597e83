"""The picture of an ensemble: mean, deviation and bands."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...fem.solution import Solution
from .fields import field_panel
from .picture import Band, Chart, Curve, Panel, Picture, chart_around
from .raster import Raster

if TYPE_CHECKING:  # it would start MPI
    from ...sampling.result import EnsembleResult

_NORMAL_QUANTILE = 1.96  # 95% of a normal distribution lies within so many deviations
_DEVIATION_OPACITY = 0.15
_CONFIDENCE_OPACITY = 0.4


@dataclass(frozen=True)
class MeanAndDeviation:
    """The images of an ensemble's mean and standard deviation at one time."""

    raster: Raster
    mean: np.ndarray
    deviation: np.ndarray

    @classmethod
    def of(cls, mean: Solution, variance: Solution) -> "MeanAndDeviation":
        """Make the images from two functions on the same mesh."""
        raster = Raster(mean.points, mean.cells)
        deviation = np.sqrt(np.nan_to_num(variance.values))  # one sample has a variance of NaN
        return cls(
            raster=raster,
            mean=raster.of_vertices(mean.values),
            deviation=raster.of_vertices(deviation),
        )

    def panels(self, when: str = "") -> list[Panel]:
        """The mean and the deviation. `when` ends both titles."""
        title = f"standard deviation{when}"
        return [
            field_panel(self.raster, self.mean, title=f"mean{when}"),
            field_panel(self.raster, self.deviation, title=title, colours="magma"),
        ]


def statistics_picture(result: "EnsembleResult") -> Picture:
    """The fields at the end time in the top row, and columns of the history below them."""
    when = f" at t = {result.times[-1]:g}"
    fields = MeanAndDeviation.of(result.mean, result.variance)
    middle_line = _middle_line_chart(fields, result.samples, f"X along the middle line{when}")

    last_column = "error_bound" if "error_bound" in result.bands else "vertices"
    mean_eta_time = result.bands["eta_time_2"][:, 0]
    columns = [
        _columns_chart(result, ["energy"]),
        _columns_chart(result, ["eta_time_2", "eta_space_1"], log=bool(mean_eta_time.any())),
        _columns_chart(result, [last_column]),
    ]
    return Picture(
        title=f"{result.samples} samples. Bands: one deviation (light), 95% confidence (dark)",
        rows=[[*fields.panels(when), middle_line], columns],
    )


def _middle_line_chart(fields: MeanAndDeviation, samples: int, title: str) -> Chart:
    mean = Curve(x=fields.raster.x, y=_middle_row(fields.mean), width=1)
    deviation = _middle_row(fields.deviation)
    confidence = _NORMAL_QUANTILE * deviation / samples**0.5
    bands = _bands_around(mean, deviation=deviation, confidence=confidence)
    return chart_around(title, curves=[mean], bands=bands, x_label="x")


def _middle_row(image: np.ndarray) -> np.ndarray:
    return image if image.ndim == 1 else image[len(image) // 2]


def _columns_chart(result: "EnsembleResult", names: list[str], *, log: bool = False) -> Chart:
    """The means of these columns of the history over time, with their bands."""
    curves = []
    bands = []
    for colour, name in enumerate(names):
        mean, deviation, _standard_error, _low, high = result.bands[name].T
        label = name if len(names) > 1 else ""
        curve = Curve(x=result.band_times, y=mean, colour=colour, label=label, width=1)
        curves.append(curve)
        bands += _bands_around(curve, deviation=deviation, confidence=high - mean)
    return chart_around(" and ".join(names), curves=curves, bands=bands, x_label="t", log=log)


def _bands_around(mean: Curve, *, deviation: np.ndarray, confidence: np.ndarray) -> list[Band]:
    """A light band of ± `deviation`, and a dark one of ± `confidence`."""

    def band(half_width: np.ndarray, opacity: float) -> Band:
        return Band(
            x=mean.x,
            low=mean.y - half_width,
            high=mean.y + half_width,
            colour=mean.colour,
            opacity=opacity,
        )

    return [band(deviation, _DEVIATION_OPACITY), band(confidence, _CONFIDENCE_OPACITY)]
