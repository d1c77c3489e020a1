"""What a row reports, and its file."""

import json
import statistics
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

#: What a line is held against when the peer is an earlier fastpoly.
OTHER = "the other checkout"


@dataclass
class Line:
    """One line of the table: our samples, those that they are held against, and the targets.

    With `speedup`, the figure is theirs / ours and must reach each target. Otherwise it is ours / theirs,
    or just ours if there is nothing to compare with, and must not exceed them.
    """

    work: str
    ours: Sequence[float]
    against: str = ""
    theirs: Sequence[float] = ()
    targets: Sequence[float] = ()
    unit: str = "s"
    speedup: bool = False
    note: str = ""

    def figure(self) -> tuple[float, float, float]:
        """Return the figure from the medians, and the least and greatest from any two samples."""
        top, bottom = (self.theirs, self.ours) if self.speedup else (self.ours, self.theirs or [1])
        middle = statistics.median(top) / statistics.median(bottom)
        return middle, min(top) / max(bottom), max(top) / min(bottom)

    def meets(self, target: float) -> bool:
        """Return whether the figure from the medians is on the right side of the target."""
        return self.figure()[0] >= target if self.speedup else self.figure()[0] <= target


@dataclass
class Result:
    """The lines of one row, and by topic the records from which the other tables and the plots are made."""

    lines: list[Line] = field(default_factory=list)
    records: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    context: dict[str, Any] = field(default_factory=dict)
    failure: str = ""

    def record(self, topic: str, **values: Any) -> None:
        """Add a record."""
        self.records.setdefault(topic, []).append(values)


def records(results: dict[str, Result], topic: str) -> list[dict[str, Any]]:
    """Return all rows' records on a topic."""
    return [record for result in results.values() for record in result.records.get(topic, [])]


def load(path: Path) -> dict[str, Result]:
    """Return the saved results by row, if there are any."""
    saved = json.loads(path.read_text()) if path.exists() else {}
    return {
        name: Result(**row | {"lines": [Line(**line) for line in row["lines"]]})
        for name, row in saved.items()
    }


def save(path: Path, name: str, result: Result) -> None:
    """Replace one row's result in the file, and keep the others."""
    results, partial = load(path) | {name: result}, path.with_suffix(".partial")
    partial.write_text(json.dumps({name: asdict(row) for name, row in results.items()}, indent=1))
    partial.replace(path)
