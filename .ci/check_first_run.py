"""The run that compiles the kernels must write the same bytes as the next, which loads them."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

MAKE_VIDEO = "import movies, sys, tifffile; tifffile.imwrite(sys.argv[1], movies.film(1).video)"

cache = Path(os.environ["NUMBA_CACHE_DIR"])
assert not cache.exists(), f"{cache} must start empty."
with tempfile.TemporaryDirectory() as name:
    video, first, second = (Path(name) / part for part in ("cell.tif", "first", "second"))
    tests = Path(__file__).parents[1] / "tests"
    subprocess.run([sys.executable, "-c", MAKE_VIDEO, video], cwd=tests, check=True)
    for output in (first, second):
        subprocess.run(["biadd", "run", video, "-o", output], check=True, stdout=subprocess.DEVNULL)
    assert any(cache.rglob("*.nbc")), f"Nothing was cached in {cache}."
    files = ["summary.json", "model.json", *(path.name for path in first.glob("*.csv"))]
    differing = [f for f in files if (first / f).read_bytes() != (second / f).read_bytes()]
    assert not differing, f"The first run differs from the second in {', '.join(differing)}."
