"""The XML of OME-TIFF, which is kept whole, but for what says where the pixels are."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from xml.dom import minidom

import numpy as np

_DEFAULT_UNIT = "µm"
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "um": 1e-6, "nm": 1e-9, "Å": 1e-10}
_TYPE_NAMES = {"float32": "float", "float64": "double"}  # integers have NumPy's names


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How an image is written."""

    dtype: np.dtype
    pages: int
    samples: int  # of a pixel
    interleaved: bool  # whether a pixel's samples follow each other


def spacings(xml: str) -> list[dict[str, float]]:
    """The size of each image's voxels in metres, along those axes for which it is known."""
    return [_spacing(pixels) for pixels in _stored_pixels(minidom.parseString(xml))]


def describing(xml: str, layouts: Sequence[Layout]) -> bytes:
    """The XML for a new file that has the same images, one after the other."""
    document = minidom.parseString(xml)
    document.documentElement.setAttribute("UUID", uuid.uuid4().urn)  # type: ignore[union-attr]
    first_page = 0
    for pixels, layout in zip(_stored_pixels(document), layouts, strict=True):
        _set_type(pixels, layout)
        _set_samples(pixels, layout)
        _set_pages(pixels, first=first_page, count=layout.pages)
        first_page += layout.pages
    return document.toxml(encoding="UTF-8")


def _stored_pixels(document: Any) -> list[Any]:
    """The elements `Pixels` of the images that have pages."""
    return [pixels for pixels in _elements(document, "Pixels") if _elements(pixels, "TiffData")]


def _elements(parent: Any, name: str) -> list[Any]:
    return parent.getElementsByTagNameNS("*", name)


def _spacing(pixels: Any) -> dict[str, float]:
    spacing = {}
    for axis in "XYZ":
        size = pixels.getAttribute(f"PhysicalSize{axis}")
        unit = pixels.getAttribute(f"PhysicalSize{axis}Unit") or _DEFAULT_UNIT
        if size and unit in _METRES:
            spacing[axis] = float(size) * _METRES[unit]
    return spacing


def _set_type(pixels: Any, layout: Layout) -> None:
    name = _TYPE_NAMES.get(layout.dtype.name, layout.dtype.name)
    attribute = "PixelType" if pixels.hasAttribute("PixelType") else "Type"  # the first until 2009
    if pixels.getAttribute(attribute) != name and pixels.hasAttribute("SignificantBits"):
        pixels.removeAttribute("SignificantBits")
    pixels.setAttribute(attribute, name)
    pixels.setAttribute("BigEndian", "false")


def _set_samples(pixels: Any, layout: Layout) -> None:
    """A palette or inks have become RGB, which has another number of samples."""
    channels = _elements(pixels, "Channel")
    before = int(channels[0].getAttribute("SamplesPerPixel") or 1) if channels else layout.samples
    if before == layout.samples:
        return
    pixels.setAttribute("SizeC", str(len(channels) * layout.samples))
    pixels.setAttribute("Interleaved", str(layout.interleaved).lower())
    for channel in channels:
        channel.setAttribute("SamplesPerPixel", str(layout.samples))


def _set_pages(pixels: Any, *, first: int, count: int) -> None:
    old = _elements(pixels, "TiffData")
    new = pixels.ownerDocument.createElementNS(old[0].namespaceURI, old[0].tagName)
    new.setAttribute("IFD", str(first))
    new.setAttribute("PlaneCount", str(count))
    pixels.insertBefore(new, old[0])
    for element in old:
        pixels.removeChild(element)
