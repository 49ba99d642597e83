"""The panels that show a field or a mesh."""

from dataclasses import replace

import numpy as np

from ...fem.solution import Solution
from .picture import Chart, ColourMap, Curve, Panel, Scale, Wireframe, chart_around
from .raster import Raster

# A logarithmic scale ends at this share of the largest value. A wider range shows smaller values,
# and leaves fewer colours for the large ones.
_LOG_FLOOR = 1e-6
# Edges show more than sizes do, but they take time and memory on rank 0 in proportion to the mesh.
_MOST_CELLS_WITH_EDGES = 200_000
# The lines get thinner with 1 / sqrt(edges), as the cells get smaller. Widths are in points.
_WIDEST_LINE = 0.6
_LINE_WIDTH_SCALE = 30


def field_panel(
    raster: Raster,
    image: np.ndarray,
    *,
    title: str,
    log: bool = False,
    colours: str = "viridis",
    extremes: np.ndarray | None = None,
) -> Chart | ColourMap:
    """An image of the raster: as a curve in 1D, and in colours otherwise.

    With `log`, the scale is logarithmic if any value is positive. It holds the `extremes`, which
    are by default the image's.
    """
    if raster.z is not None:
        title += f" at z = {raster.z:.3g}"
    if log:
        image = np.maximum(image, _LOG_FLOOR * np.nanmax(image, initial=0))
    if extremes is None:
        extremes = image
    if image.ndim == 1:
        chart = chart_around(title, curves=[Curve(x=raster.x, y=image)])
        return replace(chart, y_scale=Scale.around([extremes], log=log))
    return ColourMap(
        title=title,
        x_scale=raster.scales[0],
        y_scale=raster.scales[1],
        image=image,
        scale=Scale.around([extremes], log=log, margin=0),
        colours=colours,
    )


def mesh_panel(raster: Raster, *, vertices: int) -> Panel:
    """The mesh: by its edges in 2D, and otherwise by the sizes of its cells. Collective."""
    title = f"mesh, {vertices} vertices"
    if raster.points.shape[1] == 2 and raster.total_cells() <= _MOST_CELLS_WITH_EDGES:
        edges = raster.gathered(raster.points[_edges_of(raster.cells)])
        return Wireframe(
            title=title,
            x_scale=raster.scales[0],
            y_scale=raster.scales[1],
            edges=edges,
            width=min(_WIDEST_LINE, _LINE_WIDTH_SCALE / max(len(edges), 1) ** 0.5),
        )
    sizes = raster.of_diameters()
    panel = field_panel(raster, sizes, title=f"{title}: h", log=True, colours="cividis")
    if isinstance(panel, ColourMap) and raster.z is not None:
        return replace(panel, darkened=_borders(raster.of_cell_numbers()))
    return panel


def function_panels(function: Solution, extremes: np.ndarray | None = None) -> list[Panel]:
    """This rank's part of a function, beside its mesh. See `field_panel` for the `extremes`."""
    raster = Raster(function.points, function.cells)
    return [
        field_panel(raster, raster.of_vertices(function.values), title="values", extremes=extremes),
        mesh_panel(raster, vertices=len(function.points)),
    ]


def _edges_of(triangles: np.ndarray) -> np.ndarray:
    """The two vertices of each edge."""
    ends = triangles.astype(np.int64)
    other_ends = np.roll(ends, 1, axis=1)
    base = ends.max(initial=0) + 1
    keys = np.unique(np.minimum(ends, other_ends) * base + np.maximum(ends, other_ends))
    return np.column_stack(np.divmod(keys, base))


def _borders(numbers: np.ndarray) -> np.ndarray:
    """The pixels that are in another cell than the pixel below them or on their left."""
    # Off the mesh the numbers are NaN, for which `> 0` is false and `!= 0` would be true.
    differs_from_below = abs(numbers[1:, 1:] - numbers[:-1, 1:]) > 0
    differs_from_left = abs(numbers[1:, 1:] - numbers[1:, :-1]) > 0
    borders = np.zeros(numbers.shape, bool)
    borders[1:, 1:] = differs_from_below | differs_from_left
    return borders
