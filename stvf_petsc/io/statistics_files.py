"""The expectations and the fields of an ensemble, as files."""

from typing import Any

from ..core.files.access import writing
from ..mesh.local import LocalMesh
from ..sampling.result import EnsembleResult
from ..sampling.statistics import Expectation
from .flushing import BackgroundFlush
from .folder import OutputFolder
from .frames import write_fields


def write_statistics(folder: OutputFolder, result: EnsembleResult, mesh: LocalMesh) -> None:
    """Those at the chosen times. The fields are on the common `mesh`."""
    flush = BackgroundFlush()
    for index, t in enumerate(result.times):
        expectations = result.expectations_at[index]
        rows = [_expectation_row(t, name, value) for name, value in expectations.items()]
        folder.append_rows("expectations.csv", *rows)
        write_fields(
            folder.path / "statistics.xdmf",
            step=index,
            t=t,
            mesh=mesh,
            at_vertices={
                "mean": result.means[index].values,
                "variance": result.variances[index].values,
            },
            on_cells={},
            flush=flush,
        )
    with writing(folder.path):
        flush.wait()


def write_bands(folder: OutputFolder, result: EnsembleResult) -> None:
    for name, band in result.bands.items():
        by_time = zip(result.band_times.tolist(), band.tolist(), strict=True)
        rows = [_expectation_row(t, name, Expectation(*values)) for t, values in by_time]
        folder.append_rows("bands.csv", *rows)


def _expectation_row(t: float, name: str, expectation: Expectation) -> dict[str, Any]:
    return {"t": t, "name": name, **expectation._asdict()}
