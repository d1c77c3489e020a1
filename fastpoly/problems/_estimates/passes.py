"""An estimate goes over the cells several times. This saves building their elements for each pass."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from fastpoly._assembly import CellValues
from fastpoly._core import parallel_map
from fastpoly._elements import RuleName, SobolevSpace
from fastpoly.spaces import Space

Result = TypeVar("Result")

#: About the doubles that kept elements may hold for each space. Beyond that, they are built again.
_BUDGET = 2**23
#: Batches are sized for a rule of this degree.
_DEGREE = 5


class Passes:
    """The cells of a space's basis, in batches that are the same for every rule."""

    def __init__(self, space: Space) -> None:
        batches = space._basis.batches(_DEGREE)
        sizes = np.array([len(b.cells) * b.element.matrix_footprint(SobolevSpace.HCURL) for b in batches])
        # Small batches first, as they cost the most for each cell.
        order = np.argsort(sizes, kind="stable")
        is_kept = np.empty(len(batches), bool)
        is_kept[order] = sizes[order].cumsum() <= _BUDGET
        self._batches = list(zip(batches, is_kept, strict=True))

    def map(self, function: Callable[[CellValues], Result], rule: RuleName = "matrix") -> list[Result]:
        """Call a function on every batch, on the threads."""

        def run(item: tuple[CellValues, bool]) -> Result:
            batch, is_kept = item
            group = batch.element.group
            own = CellValues(batch.dofmap, group, batch.cells, group.family.rule_for(rule, group.dim))
            if is_kept:
                own.element = batch.element
            return function(own)

        return parallel_map(run, self._batches)
