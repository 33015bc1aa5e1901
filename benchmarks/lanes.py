"""Whether the vector kernels pay for building on numba's internals: the same fits without them."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

VECTORS = "napari_biadd.model._kernels.vector_lanes"


def measure() -> None:
    from common import TRACK_COLUMNS, scenario, seconds, warm_up

    from napari_biadd import analyze

    warm_up()
    for name in ("noisy", "gaps", "sptpalm"):
        tracks = scenario(name, seed=12_000)[0][TRACK_COLUMNS]
        print(name, seconds(lambda t=tracks: analyze(t)))


def main() -> None:
    from common import show

    times = {}
    for name, first in {"vector": "", "plain": f"sys.modules[{VECTORS!r}] = None"}.items():
        with tempfile.TemporaryDirectory() as cache:
            printed = subprocess.check_output(
                [sys.executable, "-c", f"import sys, lanes\n{first}\nlanes.measure()"],
                cwd=Path(__file__).parent,
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
                text=True,
            )
        times[name] = {row.split()[0]: float(row.split()[1]) for row in printed.splitlines()}
    show("The whole analysis (s)", pd.DataFrame(times).eval("ratio = plain / vector"))


if __name__ == "__main__":
    main()
