"""Error indicators."""
