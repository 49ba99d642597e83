"""Pictures of meshes, fields and histories.

A `Picture` says what is shown. `pillow/` paints it for the files that jobs and `stvf plot` write,
and `figure.py` turns it into the Matplotlib figure that a `plot` method returns. There are two
ways because Matplotlib takes longer to load and to draw than a default run takes to solve.
"""
