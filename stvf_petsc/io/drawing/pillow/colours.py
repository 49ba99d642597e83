"""Matplotlib's colours, without loading it."""

from functools import cache

import numpy as np

Colour = tuple[int, int, int]

BLACK = (0, 0, 0)
WHITE = (255, 255, 255)
LEVELS = 256  # of a colour map

_CYCLE = "1f77b4 ff7f0e 2ca02c d62728 9467bd 8c564b e377c2 7f7f7f bcbd22 17becf"
# Every fifteenth level of each colour map. All three are in the public domain.
_COLOUR_MAPS = {
    "viridis": "440154 481769 472a7a 433d84 3d4e8a 355e8d 2e6d8e 297b8e 23898e "
    "1f978b 21a585 2eb37c 46c06f 65cb5e 89d548 b0dd2f d8e219 fde725",
    "magma": "000004 090720 1a1042 311165 4a1079 621980 792282 912b81 aa337d "
    "c23b75 d9466b ec5860 f7725c fc8e64 feaa74 fec68a fde2a3 fcfdbf",
    "cividis": "00224e 002d68 163770 2e416d 3f4c6c 4e566c 5c616e 696b71 767676 "
    "838179 928c78 a09875 afa471 bfb06b cfbd62 dfca57 f0d846 fee838",
}


def cycle_colour(number: int) -> Colour:
    """The colour of a chart's curve or band."""
    cycle = _decoded(_CYCLE)
    red, green, blue = cycle[number % len(cycle)].tolist()
    return red, green, blue


@cache
def colour_map(name: str) -> np.ndarray:
    """The red, green and blue of each level, as bytes."""
    return gradient(_decoded(_COLOUR_MAPS[name]), LEVELS)


def gradient(stops: np.ndarray, levels: int) -> np.ndarray:
    """So many colours that pass evenly through the `stops`."""
    places = np.linspace(0, len(stops) - 1, levels)
    channels = [np.interp(places, np.arange(len(stops)), channel) for channel in stops.T]
    return np.rint(np.column_stack(channels)).astype(np.uint8)


def _decoded(hexadecimal: str) -> np.ndarray:
    return np.frombuffer(bytes.fromhex(hexadecimal), np.uint8).reshape(-1, 3)
