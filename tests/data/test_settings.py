import runpy
from dataclasses import fields

import numpy as np
import pytest
from helpers import ROOT

from napari_biadd import BiaddError, Settings
from napari_biadd.cli.arguments import given_settings, parser
from napari_biadd.data.settings import DECLARED, flags_of


def test_flags_round_trip():
    settings = Settings(
        lambda_="auto",
        k=3,
        method="paper",
        min_length=4,
        seed=9,
        windows=(8, 12),
        pixel_size=0.107,
        frame_interval=0.0106838,
        length_unit="µm",
        corrections="auto,radius,no-drift",
        exposure=0.5,
        focal_depth=0.7,
        noise=0.03,
        min_points=3,
        max_points=99,
        first_frame=-2,
        last_frame=50,
        artefacts="keep",
        kinds="0:immobile,1:confined",
        hold="1:alpha=1",
        forbid="0:2",
        loss_control="H2B",
        lighting="steady",
        regions="0:rest,2-:drop",
        figures="pdf,png",
        event=40,
        pairing="none",
        false_spots=0.5,
        frames="2/3",
        channel=2,
        control="wild type",
        spots="dark",
        spot_width=1.3,
        reach=7.5,
        longest_gap=1,
        networks="w.npz",
        engine="numpy",
    )
    assert all(getattr(settings, field.name) != field.default for field in fields(Settings))
    arguments = parser().parse_args(["run", "t.csv", "-o", "out", *flags_of(settings)])
    assert Settings(**given_settings(arguments)) == settings


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("windows", "20-24", (20, 22, 24)),
        ("windows", "16, 8", (8, 16)),
        ("windows", np.array([8, 16]), (8, 16)),
        ("windows", 12, (12,)),
        ("k", "3", 3),
        ("k", np.int64(3), 3),
        ("lambda_", "Auto", "auto"),
        ("noise", "0,03", 0.03),
        ("length_unit", "microns", "µm"),
        ("corrections", "Drift, defocus", "defocus,drift"),
        ("corrections", ["no-drift"], "auto,no-drift"),
    ],
)
def test_text_is_read_as_the_command_reads_it(name, given, expected):
    assert getattr(Settings(**{name: given}), name) == expected


@pytest.mark.parametrize("name", DECLARED)
@pytest.mark.parametrize("bad", [True, [], {"a": 1}, np.nan, 10**400, [[4]], np.ones((2, 2))])
def test_any_wrong_value_is_refused_by_name(name, bad):
    with pytest.raises(BiaddError, match=f"(?s)^{name.rstrip('_')} is .* must be"):
        Settings(**{name: bad})


def test_a_comma_in_a_whole_number_is_not_guessed_at():
    with pytest.raises(BiaddError, match="last_frame is 1,000"):
        Settings(last_frame="1,000")


def test_the_reference_is_current():
    script = runpy.run_path(ROOT / "scripts" / "make_reference.py")
    page = script["REFERENCE"].read_text("utf-8")
    assert "`--windows A-B` | `windows` | 20-40" in page
    assert script["with_current_table"](page) == page, "run scripts/make_reference.py"
