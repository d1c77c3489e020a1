"""Which vertices, edges or faces several ranks hold, and their numbers in PETSc."""

from typing import Any

import numpy as np

from fastpoly._arrays import Array, scramble
from fastpoly.distributed._comm import Communicator


def rendezvous(comm: Communicator, keys: Array, rows: Array) -> tuple[Array, Array, Array, Array]:
    """Pair up the rows of different ranks that have equal keys, at a rank that the key's first column picks.

    keys: (n, k) int64. rows: (n, m). Returns the rows that came here, their ranks, and two lists of places
    in them, which hold every pair in both orders.
    """
    homes = (scramble(keys[:, 0]) % np.uint64(comm.size)).astype(np.int64)
    (keys, _), (rows, ranks) = comm.route(keys, homes), comm.route(rows, homes)
    order = np.lexsort(keys.T)
    keys, places, step = keys[order], np.arange(len(order)), 0
    pairs = [np.empty((2, 0), np.intp)]
    while len(places):
        step += 1
        places = places[places + step < len(keys)]
        places = places[(keys[places] == keys[places + step]).all(axis=1)]
        pairs.append(order[np.stack([places, places + step])])
    first, second = np.concatenate(pairs, axis=1)
    first, second = np.stack([first, second])[:, ranks[first] != ranks[second]]
    return rows, ranks, np.concatenate([first, second]), np.concatenate([second, first])


class SharedEntities:
    """The copies that other ranks have of our vertices, edges, faces or DOFs. The lowest rank owns an entity.

    Attributes:
        entities: For each copy, our entity.
        ranks: For each copy, the rank that has it, in rising order.
        is_lower: Flags the copies on lower ranks than ours.
    """

    def __init__(self, comm: Communicator, entities: Array, ranks: Array) -> None:
        """Two ranks list their common entities in one order, so values are exchanged without numbers."""
        self.comm, self.entities, self.ranks, self.is_lower = comm, entities, ranks, ranks < comm.rank

    @classmethod
    def match(cls, comm: Communicator, entities: Array, keys: Array) -> "SharedEntities":
        """Find the copies of those of our `entities` that may be shared, by (n, k) int64 keys."""
        numbers, ranks, first, second = rendezvous(comm, keys, entities.astype(np.int64))
        found, _ = comm.route(np.column_stack([numbers[first], ranks[second], numbers[second]]), ranks[first])
        ours, ranks, theirs = found.T
        order = np.lexsort((ours + theirs, np.where(ranks < comm.rank, theirs, ours), ranks))
        return cls(comm, ours[order], ranks[order])

    def exchange(self, by_copy: Array) -> Array:
        """Send a value to each copy, and return the one that each sends us."""
        return self.comm.route(by_copy, self.ranks)[0]

    def remote(self, by_entity: Array) -> Array:
        """Return the value that each copy has on its own rank."""
        return self.exchange(by_entity[self.entities])

    def reduce(self, by_entity: Array, operation: Any = np.add) -> Array:
        """Return the values summed over all ranks that hold each entity, or reduced by another ufunc."""
        result = by_entity.copy()
        operation.at(result, self.entities, self.remote(by_entity))
        return result


class Numbering:
    """Global numbers, rank after rank, for one kind of entity.

    Attributes:
        shared: Who else holds the entities.
        owned: Flags our own entities, whose numbers rise from `start`.
        numbers: The number of each entity, in int64.
        signs: By entity, -1 where the owner's copy has the other direction, else 1.
        sizes: How many entities this rank owns, and how many all do.
    """

    def __init__(self, shared: SharedEntities, count: int, directions: Array) -> None:
        """`directions` is ±1 for each copy: the way our entity runs, by a rule that all ranks share."""
        self.shared, self.comm = shared, shared.comm
        self.owned = np.ones(count, bool)
        self.owned[shared.entities[shared.is_lower]] = False
        counts = self.comm.allgather(int(self.owned.sum()))
        self.start, self.sizes = sum(counts[: self.comm.rank]), (counts[self.comm.rank], sum(counts))
        self.numbers = np.cumsum(self.owned, dtype=np.int64) + (self.start - 1)
        from_owner = shared.remote(self.owned)
        self.numbers[shared.entities[from_owner]] = shared.remote(self.numbers)[from_owner]
        self.signs = np.ones(count, np.int8)
        self.signs[shared.entities[from_owner]] = (directions * shared.exchange(directions))[from_owner]

    def summed(self, shares: Array) -> Array:
        """Return the sums of the ranks' shares, such as loads, for the owned entities."""
        return self.shared.reduce(shares * self.signs)[self.owned]

    def spread(self, own: Array) -> Array:
        """Return values for all of our entities, from each rank's values for those that it owns."""
        values = np.zeros(len(self.owned), own.dtype)
        values[self.owned] = own
        return self.shared.reduce(values) * self.signs
