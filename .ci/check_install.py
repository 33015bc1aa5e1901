"""Outside the checkout, napari finds the plugin. With --demo, that runs without a display."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import npe2

import napari_biadd

assert "site-packages" in Path(napari_biadd.__file__).parts, napari_biadd.__file__
plugins = npe2.PluginManager.instance()
plugins.discover()
assert plugins.get_manifest("napari-biadd").contributions.widgets[0].display_name == "BI-ADD"
if "--demo" not in sys.argv:
    sys.exit()
with tempfile.TemporaryDirectory() as folder:
    headless = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    subprocess.run(["biadd", "demo", "-o", folder], env=headless, check=True)
    assert {"overlay.png", "points.csv", "report.html"} <= {p.name for p in Path(folder).iterdir()}
