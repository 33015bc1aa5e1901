"""The command's flags."""

import argparse
from pathlib import Path
from typing import Any

from napari_biadd.data.settings import DECLARED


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


def given_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """The settings that flags were given for, as typed. `Settings` reads and checks them."""
    values = {name: getattr(arguments, name, None) for name in DECLARED}
    return {name: value for name, value in values.items() if value is not None}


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
    info.add_argument("tracks", type=Path, metavar="FILE", help="tracks or a video")
    info.add_argument("--json", action="store_true", help="print it as JSON")

    track = command("track", "find the tracks in a video, or link a table of localisations")
    track.add_argument(
        "video", type=Path, metavar="VIDEO", help="a video, a folder of frames, or localisations"
    )
    track.add_argument(
        "-o", "--out", type=Path, required=True, metavar="TRACKS.csv", help="the file to write"
    )

    run = command("run", "analyse without a window")
    tracks_help = "files of tracks or videos, a folder, a sample sheet, or a saved study"
    run.add_argument("tracks", nargs="+", type=Path, metavar="TRACKS", help=tracks_help)
    run.add_argument("-o", "--out", type=Path, required=True, help="folder for the results")
    for name, setting in DECLARED.items():
        purpose = f"{setting.meaning} (default: {setting.default_text})".replace("%", "%%")
        for each in {"units": (run, info, track), "tracking": (run, track)}.get(
            setting.group, (run,)
        ):
            each.add_argument(setting.flag, dest=name, metavar=setting.metavar, help=purpose)
    columns_help = (
        "name the columns, as in track=id,frame=f,x=px,y=py; also time, z, movie, z_scale"
    )
    for each in (run, info, track):
        each.add_argument("--columns", type=_columns, default={}, metavar="MAP", help=columns_help)
    mask_help = (
        "a label image, a stack of them, ImageJ's ROIs, or none (default: "
        "cell1_mask.tif for cell1.csv)"
    )
    run.add_argument("--mask", type=Path, metavar="FILE", help=mask_help)
    run.add_argument(
        "--objects-as-cells", action="store_true", help="let each object of a mask count as a cell"
    )
    run.add_argument("--save", type=Path, metavar="STUDY.biadd", help="also save the study")
    run.add_argument(
        "--model", type=Path, metavar="FILE", help="apply a model.json or a saved study"
    )
    run.add_argument(
        "--compare-by", choices=("auto", "cell", "replicate"), help="unit of the comparisons"
    )
    run.add_argument(
        "--jobs",
        type=_positive,
        metavar="N",
        help="local worker processes (default: up to 4, for a study)",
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
    for each in (demo, track, run, train):
        each.add_argument(
            "--overwrite",
            action="store_true",
            help="also replace files that biadd didn't write. An input is never replaced",
        )
    return top


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"napari-biadd {version('napari-biadd')}")
        parser.exit()
