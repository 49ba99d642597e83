"""Reading pictures, volumes and arrays as a viewer shows them: colours, depth, axes and holes."""

from .picture import Picture, white
from .reading import SUFFIXES, TIFF, read_picture, read_pictures

__all__ = ["SUFFIXES", "TIFF", "Picture", "read_picture", "read_pictures", "white"]
