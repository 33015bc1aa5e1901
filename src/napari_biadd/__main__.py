import sys

from napari_biadd.cli import main

if __name__ == "__main__":
    sys.exit(main())
