"""The command's flags, and the way back from settings to flags."""

import argparse
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

from napari_biadd.settings import Settings, parse_windows


def _or_auto(kind: type) -> Callable[[str], Any]:
    def number_or_auto(text: str) -> Any:
        return "auto" if text.lower() == "auto" else kind(text)

    return number_or_auto


def _columns(text: str) -> dict[str, str]:
    parts = [part.partition("=") for part in text.split(",")]
    if all(equals for _, equals, _ in parts):
        synonyms = {"traj_idx": "track", "id": "track", "t": "time"}
        roles = (role.strip().lower() for role, _, _ in parts)
        return {synonyms.get(r, r): part[2].strip() for r, part in zip(roles, parts, strict=True)}
    if len(parts) in (4, 5) and "=" not in text:
        return dict(zip(("track", "frame", "x", "y", "z"), text.split(","), strict=False))
    raise argparse.ArgumentTypeError("write it as track=NAME,frame=NAME,x=NAME,y=NAME")


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(text)


_SETTINGS: dict[str, tuple[Callable[[str], Any], str, str]] = {
    "lambda_": (_or_auto(float), "X|auto", "threshold on the signal S; higher finds fewer changes"),
    "k": (_or_auto(int), "N|auto", "number of states"),
    "method": (str, "paper|refined", "the paper's method, or its refinement"),
    "min_length": (int, "STEPS", "shortest segment"),
    "seed": (int, "N", "seed of the sampling and the clustering"),
    "windows": (
        parse_windows,
        "A-B",
        "window sizes of the signal, as a range or a list (default: 20-40)",
    ),
    "pixel_size": (float, "UM", "µm per pixel (default: from the file)"),
    "frame_interval": (float, "S", "seconds per frame (default: from the file)"),
    "length_unit": (str, "px|um|nm|mm", "unit of x and y (default: from the file)"),
    "exposure": (float, "FRACTION", "share of a frame that is exposed, for motion blur"),
    "noise": (float, "SIGMA", "localisation error, in the unit of x and y (default: fitted)"),
    "min_points": (int, "N", "leave out shorter tracks"),
    "max_points": (int, "N", "leave out longer tracks"),
    "first_frame": (int, "N", "leave out earlier frames"),
    "last_frame": (int, "N", "leave out later frames"),
    "networks": (str, "FILE", "weights from `biadd train`"),
}


def _flag(name: str) -> str:
    return "--" + name.rstrip("_").replace("_", "-")


def given_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    values = {name: getattr(arguments, name, None) for name in _SETTINGS}
    return {name: value for name, value in values.items() if value is not None}


def flags_of(settings: Settings) -> list[str]:
    """The flags that give these settings. λ, k and the method are always spelled out."""
    words = []
    for field in fields(settings):
        value = getattr(settings, field.name)
        if value != field.default or field.name in ("lambda_", "k", "method"):
            text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
            words += [_flag(field.name), text.replace("µm", "um") if value == "µm" else text]
    return words


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="biadd", description="Find when each tracked molecule changes its motion."
    )
    top.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose.capitalize() + ".")

    demo = command("demo", "open napari on the sample, analysed")
    out_help = "where the tables and a picture go if there is no display (default: %(default)s)"
    demo.add_argument("-o", "--out", type=Path, default=Path("biadd-demo"), help=out_help)

    gui = command("gui", "open napari with the dock")
    gui.add_argument(
        "files", nargs="*", type=Path, metavar="FILE", help="a video, tracks, or a study"
    )

    info = command("info", "show what is read from a file")
    info.add_argument("tracks", type=Path, metavar="TRACKS")
    info.add_argument("--json", action="store_true", help="print it as JSON")

    run = command("run", "analyse without a window")
    tracks_help = "files of tracks, a folder, a sample sheet, or a saved study"
    run.add_argument("tracks", nargs="+", type=Path, metavar="TRACKS", help=tracks_help)
    run.add_argument("-o", "--out", type=Path, required=True, help="folder for the results")
    for name, (kind, metavar, purpose) in _SETTINGS.items():
        default = getattr(Settings, name)
        purpose += f" (default: {default})" if isinstance(default, str | int | float) else ""
        is_unit = name in ("pixel_size", "frame_interval", "length_unit")
        for each in (run, info) if is_unit else (run,):
            each.add_argument(_flag(name), dest=name, type=kind, metavar=metavar, help=purpose)
    columns_help = "name the columns, as in track=id,frame=f,x=px,y=py; also time, z and movie"
    for each in (run, info):
        each.add_argument("--columns", type=_columns, default={}, metavar="MAP", help=columns_help)
    run.add_argument("--save", type=Path, metavar="STUDY.biadd", help="also save the study")
    run.add_argument(
        "--model", type=Path, metavar="FILE", help="apply a model.json or a saved study"
    )
    run.add_argument(
        "--compare-by", choices=("auto", "cell", "replicate"), help="unit of the comparisons"
    )
    run.add_argument(
        "--jobs", type=_positive, default=1, metavar="N", help="local worker processes"
    )
    run.add_argument("--scheduler", metavar="ADDRESS", help="a running Dask scheduler")

    train = command("train", "train the two networks on simulated motion")
    train.add_argument(
        "-o", "--out", type=Path, default=Path("weights.npz"), help="(default: %(default)s)"
    )
    for name, default, purpose in (
        ("samples", 4_000_000, "simulated segments"),
        ("width", 24, "units of the LSTM; 1000 gives about the paper's 17M parameters"),
    ):
        train.add_argument(
            f"--{name}",
            type=_positive,
            default=default,
            metavar="N",
            help=f"{purpose} (default: {default})",
        )
    train.add_argument("--seed", type=int, default=0, metavar="N", help="(default: 0)")
    return top


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"napari-biadd {version('napari-biadd')}")
        parser.exit()
