"""`biadd track`: from a video, or from localisations, to a file of tracks."""

import sys
from argparse import Namespace
from pathlib import Path

from napari_biadd.cli.arguments import given_settings
from napari_biadd.cli.progress import terminal_progress
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import Settings
from napari_biadd.data.tracks import Tracks
from napari_biadd.data.words import counted, listed
from napari_biadd.io.video import files_of
from napari_biadd.io.video.series import SPOTS_ENDING
from napari_biadd.io.writing.files import check_ahead, replacing
from napari_biadd.results.advice import is_answered
from napari_biadd.results.csv import write_table
from napari_biadd.results.tables import found_tracks_table
from napari_biadd.run.finding import draw_spots, find_tracks


def run_tracker(arguments: Namespace) -> int:
    source, out, settings = arguments.video, arguments.out, Settings(**given_settings(arguments))
    if out.is_dir():
        raise BiaddError(f"{out} is a folder. Give -o a name that ends in .csv.")
    inputs = files_of(source)
    check_ahead(out, inputs, arguments.overwrite)
    with terminal_progress() as progress:
        tracks = find_tracks(source, settings, progress, columns=arguments.columns)
    with replacing(out, inputs, arguments.overwrite) as temporary:
        write_table(temporary, found_tracks_table(tracks, settings))
    assert tracks.tracking
    written, warnings = [out], [text for text in tracks.warnings if not is_answered(text, settings)]
    if tracks.tracking.spot_width:
        picture = out.with_name(out.stem + SPOTS_ENDING)
        try:
            with replacing(picture, inputs, arguments.overwrite) as temporary:
                draw_spots(temporary, tracks, settings)
            written.append(picture)
        except BiaddError as error:  # The tracks are what was asked for.
            warnings.append(f"There is no picture of the spots. {error}")
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    print(_summary(tracks, settings, written))
    return 0


def _summary(tracks: Tracks, settings: Settings, written: list[Path]) -> str:
    found = tracks.tracking
    assert found
    unit = settings.length_unit or tracks.length_unit
    return (
        f"{counted(len(tracks), 'track')} of {len(tracks.points):,} spots"
        + (f", {found.spot_width:.2f} px wide" if found.spot_width else "")
        + (f". The search allowed for {listed(found.allowed_for)}" if found.allowed_for else "")
        + f". Steps of up to {found.reach:.3g} {unit} were linked, and at least "
        f"{found.wrong_links:.1%} of the links are likely to be wrong. "
        f"Wrote {listed([str(path) for path in written])}"
    )
