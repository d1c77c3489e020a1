import runpy
from pathlib import Path

import numpy as np
from PIL import Image

DOCS = Path(__file__).parents[2] / "docs"
BY_THE_BENCHMARKS = {"error-against-time.png", "orders.png", "time-against-size.png"}


def test_the_script_redraws_every_picture(tmp_path):
    runpy.run_path(DOCS / "make_pictures.py")["draw_all"](tmp_path)
    drawn = sorted(tmp_path.iterdir())
    stored = {path.name for path in (DOCS / "pictures").glob("*.png")}
    assert {path.name for path in drawn} == stored - BY_THE_BENCHMARKS
    for path in drawn:
        with Image.open(path) as picture:
            assert (np.asarray(picture.convert("L")) < 250).mean() > 0.03, path.name
