import sys

from napari_biadd.cli import script

if __name__ == "__main__":
    sys.exit(script())
