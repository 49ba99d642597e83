"""Meshes from other programs: a reader for each format of file, and one for a DMPlex."""
