"""Macro meshes, their distributed refinements, the DMPlex, and the two adaptors."""
