"""The output folder of a convergence study. Rank 0 alone writes it."""

from .folder import OutputFolder
from .summary import Summary


def write_convergence(folder: OutputFolder, summary: Summary) -> None:
    folder.begin()
    folder.replace_rows("convergence.csv", summary["errors"])
    if summary["settings"]["picture"]:
        from .drawing.convergence import convergence_picture

        folder.draw_overview(convergence_picture(summary))
