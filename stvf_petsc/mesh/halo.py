"""What a rank shares with its neighbours."""

from collections.abc import Iterable

import numpy as np

from ..core.parallel import Neighbours


class Halo:
    """Matches items, such as vertices or faces, between ranks by their 64-bit keys."""

    def __init__(self, neighbours: Neighbours, *, items: np.ndarray, keys: np.ndarray) -> None:
        """Collective. `items` are the local numbers of all that might be shared."""
        self._neighbours = neighbours
        # For each neighbour, the items that it has too. Both sides list them by key.
        self._shared: list[np.ndarray] = []
        if not neighbours.ranks:
            return
        order = np.argsort(keys)
        sorted_items = items[order]
        sorted_keys = keys[order]
        self._shared = [
            sorted_items[np.isin(sorted_keys, their_keys, assume_unique=True)]
            for their_keys in neighbours.exchange([sorted_keys] * len(neighbours.ranks))
        ]

    def ranks(self) -> list[int]:
        """The neighbours that have one of the items."""
        by_rank = zip(self._neighbours.ranks, self._shared, strict=True)
        return [rank for rank, items in by_rank if len(items)]

    def shared_mask(self, size: int) -> np.ndarray:
        """Whether another rank has each item."""
        mask = np.zeros(size, bool)
        for items in self._shared:
            mask[items] = True
        return mask

    def owners(self, size: int) -> np.ndarray:
        """For each item, the lowest rank that has it."""
        owner = np.full(size, self._neighbours.comm.rank, np.intc)
        for rank, items in zip(self._neighbours.ranks, self._shared, strict=True):
            owner[items] = np.minimum(owner[items], rank)
        return owner

    def add(self, values: np.ndarray) -> np.ndarray:
        """Sum each shared item's values over its ranks, in place. Flags are or-ed. Collective."""
        for _, items, theirs in self._exchange(values):
            values[items] += theirs
        return values

    def least(self, values: np.ndarray) -> np.ndarray:
        """Give each shared item the least of its ranks' values, in place. Collective."""
        for _, items, theirs in self._exchange(values):
            values[items] = np.minimum(values[items], theirs)
        return values

    def from_owners(self, values: np.ndarray, owner: np.ndarray) -> np.ndarray:
        """Give each shared item its owner's value, in place. Collective."""
        for rank, items, theirs in self._exchange(values):
            is_theirs = owner[items] == rank
            values[items[is_theirs]] = theirs[is_theirs]
        return values

    def _exchange(self, values: np.ndarray) -> Iterable[tuple[int, np.ndarray, np.ndarray]]:
        """For each neighbour: its rank, the shared items, and its values of them."""
        if not self._shared:
            return ()
        received = self._neighbours.exchange([values[items] for items in self._shared])
        return zip(self._neighbours.ranks, self._shared, received, strict=True)
