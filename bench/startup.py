"""Rows on start-up, each timed as a whole process."""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from bench.measure import Contender, clocked, interleaved
from bench.results import OTHER, Line, Result
from bench.settings import ROOT, Settings

_DARCY = """
import numpy as np, fastpoly as fp
points, offsets, values, owner, neighbour = np.load("mesh.npz").values()
mesh = fp.Mesh.from_faces(points, fp.Ragged(offsets, values), owner, neighbour)
fp.solve_darcy(mesh, pressure=lambda x: x[:, 0]).flux.cell_means()
"""


def _python(*arguments: str, **options: object) -> Contender:
    command = [sys.executable, *arguments]
    return clocked(partial(subprocess.run, command, check=True, capture_output=True, **options))


def imports(settings: Settings) -> Result:
    """Time the import and the help beside importing scipy.sparse."""
    contenders = {
        "`import scipy.sparse`": _python("-c", "import scipy.sparse"),
        "`import fastpoly`": _python("-c", "import fastpoly"),
        "`fastpoly --help`": _python("-m", "fastpoly", "--help"),
    }
    (reference, theirs), *ours = interleaved(contenders, settings).items()
    return Result([Line(work, seconds, reference, theirs, (2,)) for work, seconds in ours])


def first_command(settings: Settings) -> Result:
    """Time the README's first command with an empty kernel cache, and again."""
    arguments = shlex.split(re.findall(r"bin/fastpoly (solve .*)", (ROOT / "README.md").read_text())[0])
    with tempfile.TemporaryDirectory() as folder:
        run = _python("-m", "fastpoly", *arguments, cwd=folder, env=os.environ | {"NUMBA_CACHE_DIR": folder})
        cold, warm = [run()], interleaved({"warm": run}, settings)["warm"]
    work = "the README's first command"
    return Result(
        [Line(f"{work}, empty cache", cold, targets=(30,)), Line(f"{work}, again", warm, targets=(3,))]
    )


def first_run(settings: Settings) -> Result:
    """Time Darcy on a small snapped mesh with an empty kernel cache, beside the other checkout if given."""
    from bench import meshes, work

    with tempfile.TemporaryDirectory() as folder:
        mesh = meshes.generate("snapped cells", 3000, settings.folder)
        work.save(mesh, Path(folder, "mesh.npz"))

        def cold(checkout: Path) -> list[float]:
            paths = os.pathsep.join(map(str, (checkout.resolve(), checkout.resolve() / "kernels")))
            changes = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder), "PYTHONPATH": paths}
            return [_python("-c", _DARCY, cwd=folder, env=os.environ | changes)()]

        line = Line(f"Darcy on {mesh.n_cells:,} snapped cells, empty cache", cold(ROOT))
        if settings.other:
            line.against, line.theirs = OTHER, cold(settings.other)
            line.targets, line.speedup = (3,), True
    return Result([line])
