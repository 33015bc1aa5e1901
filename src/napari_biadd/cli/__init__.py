"""The `biadd` command. Heavy imports wait until a command needs them."""

import codecs
import gc
import os
import sys
from argparse import Namespace
from collections.abc import Sequence

from napari_biadd.cli.arguments import parser
from napari_biadd.data.errors import BiaddError

BAD_INPUT, INTERRUPTED = 2, 130
_SPELLED = {"α": "alpha", "λ": "lambda", "σ": "sigma", "−": "-", "–": "-", "µ": "u", "²": "^2"}


def _spelled(error: UnicodeError) -> tuple[str, int]:
    """For a legacy console, which has no α."""
    assert isinstance(error, UnicodeEncodeError)
    return "".join(_SPELLED.get(c, "?") for c in error.object[error.start : error.end]), error.end


codecs.register_error("biadd-spelled", _spelled)


def script() -> int:
    """`main` as a whole process. Sweeping TensorFlow's million objects would add seconds to it."""
    gc.set_threshold(200_000, 20, 100)
    status = main(owns_process=True)
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None, *, owns_process: bool = False) -> int:
    """Workers import the caller's script anew, so only our own process starts any unasked."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="biadd-spelled")
    arguments = parser().parse_args(argv, Namespace(owns_process=owns_process))
    from napari_biadd.cli import commands

    try:
        return int(getattr(commands, arguments.command)(arguments))
    except BiaddError as error:
        print(f"biadd: {error}", file=sys.stderr)
        return BAD_INPUT
    except MemoryError:
        print("biadd: out of memory. Split the tracks into several files.", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("biadd: interrupted. A study resumes if you run this again.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
