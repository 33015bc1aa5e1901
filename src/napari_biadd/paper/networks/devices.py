"""Whether TensorFlow could use a GPU here, judged without the seconds that importing it takes."""

import sys
from ctypes.util import find_library
from functools import cache
from importlib import metadata
from pathlib import Path

_NVIDIA_DRIVERS = ("/proc/driver/nvidia/version", "/usr/lib/wsl/lib/libcuda.so.1")


@cache
def why_no_gpu() -> str:
    """The reason, as the end of a sentence. Empty if a GPU is worth trying."""
    if sys.platform == "win32":
        return "TensorFlow can use a GPU on Windows only inside WSL2"
    if sys.platform == "darwin":
        return "" if _installed("tensorflow-metal") else "TensorFlow has no GPU support on macOS"
    if not any(Path(driver).exists() for driver in _NVIDIA_DRIVERS):
        return "no NVIDIA GPU was found"
    if _installed("nvidia-cudnn") or find_library("cudnn"):
        return ""
    return 'the GPU needs CUDA, which pip install "tensorflow[and-cuda]" adds'


def _installed(prefix: str) -> bool:
    names = ((one.name or "").lower().replace("_", "-") for one in metadata.distributions())
    return any(name.startswith(prefix) for name in names)
