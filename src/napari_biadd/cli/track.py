"""`biadd track`: from a video, or from localisations, to a file of tracks."""

import sys
from argparse import Namespace

from napari_biadd.cli.arguments import given_settings
from napari_biadd.cli.progress import terminal_progress
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import Settings
from napari_biadd.data.words import counted
from napari_biadd.results.csv import write_table
from napari_biadd.run.finding import find_tracks
from napari_biadd.writing.files import check_ahead, replacing
from napari_biadd.writing.kinds import TRACKS


def run_tracker(arguments: Namespace) -> int:
    source, out, settings = arguments.video, arguments.out, Settings(**given_settings(arguments))
    if source.is_dir():
        raise BiaddError(f"{source} is a folder. Give one video, or all of them to `biadd run`.")
    if out.is_dir():
        raise BiaddError(f"{out} is a folder. Give -o a name that ends in .csv.")
    check_ahead(out, TRACKS, [source], arguments.overwrite)
    with terminal_progress() as progress:
        tracks = find_tracks(source, settings, progress, columns=arguments.columns)
    with replacing(out, TRACKS, [source], arguments.overwrite) as temporary:
        write_table(temporary, tracks.points)
    for warning in tracks.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    assert tracks.tracking
    unit, width = settings.length_unit or tracks.length_unit, tracks.tracking.spot_width
    print(
        f"{counted(len(tracks), 'track')} of {len(tracks.points):,} spots"
        + (f", {width:.2f} px wide" if width else "")
        + f". Steps of up to {tracks.tracking.reach:.3g} {unit} were linked, and at least "
        f"{tracks.tracking.wrong_links:.1%} of the links are likely to be wrong. Wrote {out}"
    )
    return 0
