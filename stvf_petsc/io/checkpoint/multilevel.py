"""progress.h5 of a multilevel job. Samples that wait to be counted are solved again."""

from ...sampling.accumulator import Totals
from ...sampling.multilevel.queue import Campaign
from ...sampling.multilevel.totals import LevelTotals
from . import schema
from .ensemble import read_totals, totals_tree
from .job import Tree


def campaign_tree(campaign: Campaign, *, seconds: float) -> Tree:
    return {
        "levels": [_level_tree(level) for level in campaign.totals],
        "targets": campaign.targets,
        "forecast": campaign.forecast,
        "seconds": seconds,
    }


def read_campaign(stored: Tree) -> Campaign:
    """A level that was given up is forgotten, since its limits may have changed."""
    return Campaign(
        totals=[_read_level(level) for level in stored["levels"]],
        targets=stored["targets"],
        forecast=stored["forecast"],
    )


def _level_tree(level: LevelTotals) -> Tree:
    fine = totals_tree(level.fine) if level.fine.succeeded > 0 else None
    return schema.LEVEL_TOTALS.write(level) | {"fine": fine}


def _read_level(stored: Tree) -> LevelTotals:
    fine = Totals() if stored["fine"] is None else read_totals(stored["fine"])
    return schema.LEVEL_TOTALS.read(stored | {"fine": fine})
