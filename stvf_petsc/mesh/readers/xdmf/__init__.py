"""XDMF: a description in XML of arrays that are mostly in HDF5 files."""
