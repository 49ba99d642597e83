"""Meshes from the input decks of Abaqus and CalculiX."""
