"""progress.h5 of an ensemble: its running moments, and the samples that wait to be counted."""

from dataclasses import astuple

import numpy as np

from ...driver.parameters import ControlParameters
from ...estimate.theorem import TheoremSums
from ...sampling.accumulator import Accumulator, Totals
from ...sampling.sampler import Sample
from ...sampling.statistics import Moments
from . import schema
from .job import Tree
from .path import read_parameters
from .reading import Checkpoint


def progress_tree(
    accumulator: Accumulator | None,
    *,
    parameters: ControlParameters,
    columns: list[str],
    table_size: int,
    seconds: float,
) -> Tree:
    """With no accumulator, it stands for the start. The table is samples.csv."""
    return {
        "tally": None if accumulator is None else _accumulator_tree(accumulator),
        "plan": schema.CONTROL_PARAMETERS.write(parameters),
        "columns": columns,
        "table_size": table_size,
        "seconds": seconds,
        "precise": accumulator is not None and bool(accumulator.is_precise_enough()),
    }


class StoredEnsemble:
    """How far an ensemble had got, read from its checkpoint."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        progress = checkpoint.progress
        self.checkpoint = checkpoint
        self.columns: list[str] = progress["columns"]
        self.table_size: int = progress["table_size"]
        self.seconds: float = progress["seconds"]
        self.is_precise_enough: bool = progress["precise"]
        # Format 1 does not store them.
        self.parameters = read_parameters(progress["plan"]) if "plan" in progress else None
        self.totals: Totals | None = None
        self.waiting: list[Sample] = []
        if (stored := progress["tally"]) is not None:
            self.totals = read_totals(stored)
            self.waiting = [_read_sample(sample) for sample in stored["early"]]


def _accumulator_tree(accumulator: Accumulator) -> Tree:
    early = [_sample_tree(sample) for sample in accumulator.waiting.values()]
    return totals_tree(accumulator.totals) | {"early": early}


def totals_tree(totals: Totals) -> Tree:
    return {
        "names": totals.names,
        "taken": totals.taken,
        "failed": totals.failed,
        "warnings": totals.warnings,
        "sampled": sorted(totals.sampled_fields),
        "values": schema.MOMENTS.write(totals.values),
        "bands": schema.MOMENTS.write(totals.bands),
        "fields": schema.MOMENTS.write(totals.fields),
        "sums": schema.MOMENTS.write(_joined_moments(totals.eps, totals.theorem_sums)),
        "failures": list(totals.failures.items()),
    }


def read_totals(stored: Tree) -> Totals:
    eps, theorem_sums = _split_moments(schema.MOMENTS.read(stored["sums"]))
    return Totals(
        names=tuple(stored["names"]),
        taken=stored["taken"],
        failed=stored["failed"],
        warnings=stored["warnings"],
        values=schema.MOMENTS.read(stored["values"]),
        bands=schema.MOMENTS.read(stored["bands"]),
        fields=schema.MOMENTS.read(stored["fields"]),
        theorem_sums=theorem_sums,
        eps=eps,
        failures=dict(stored["failures"]),
        sampled_fields=frozenset(stored.get("sampled", ())),
    )


def _joined_moments(eps: Moments, sums: Moments) -> Moments:
    """They are stored as one array: ε, and then the sums in the order of their keys."""

    def joined(of_eps: np.ndarray, of_sums: np.ndarray) -> np.ndarray:
        return np.array([of_eps, *schema.THEOREM_SUMS.write_list(TheoremSums(*of_sums))])

    return Moments(
        count=eps.count,
        mean=joined(eps.mean, sums.mean),
        squared_deviations=joined(eps.squared_deviations, sums.squared_deviations),
    )


def _split_moments(joined: Moments) -> tuple[Moments, Moments]:
    def of_sums(stored: np.ndarray) -> np.ndarray:
        return np.array(astuple(schema.THEOREM_SUMS.read_list(stored[1:])))

    eps = Moments(
        count=joined.count, mean=joined.mean[0], squared_deviations=joined.squared_deviations[0]
    )
    sums = Moments(
        count=joined.count,
        mean=of_sums(joined.mean),
        squared_deviations=of_sums(joined.squared_deviations),
    )
    return eps, sums


def _sample_tree(sample: Sample) -> Tree:
    return {
        "sample": sample.number,
        "warnings": sample.warnings,
        "failure": sample.failure,
        "final": sample.final,
        "names": sample.names,
        "values": sample.values,
        "bands": sample.bands,
        "fields": sample.fields,
        "sums": schema.THEOREM_SUMS.write(sample.theorem_sums),
        "eps": sample.eps,
        "sampled": sorted(sample.sampled_fields),
    }


def _read_sample(stored: Tree) -> Sample:
    return Sample(
        number=stored["sample"],
        warnings=stored["warnings"],
        failure=stored["failure"],
        final=stored["final"],
        names=tuple(stored["names"]),
        values=stored["values"],
        bands=stored["bands"],
        fields=stored["fields"],
        theorem_sums=schema.THEOREM_SUMS.read(stored["sums"]),
        eps=stored["eps"],
        sampled_fields=frozenset(stored.get("sampled", ())),
    )
