"""Sample sheets as people write them: the right value, or a word on what wasn't understood."""

from contextlib import nullcontext

import openpyxl
import pytest

from napari_biadd import BiaddError
from napari_biadd.io.sheet import read_sheet


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "sheet.csv").write_text(text, "utf-8")
        return read_sheet(tmp_path / "sheet.csv")

    return read


@pytest.fixture
def read_tabs(tmp_path):
    def read(change=lambda book: None, **tabs):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in tabs.items():
            tab = book.create_sheet(title)
            for row in rows:
                tab.append(row)
        change(book)
        book.save(tmp_path / "sheet.xlsx")
        return read_sheet(tmp_path / "sheet.xlsx")

    return read


def listed(sheet):
    return [(entry["path"].name, entry.get("condition")) for entry in sheet.files]


@pytest.mark.parametrize(
    ("title", "cell"),
    [
        ("pixel_size", "0.16"),
        ("Pixel size (nm/px)", "160"),
        ("Pixel size [µm per pixel]", "0,16"),
        ("pixel size in nm", "160"),
        ("pixelSizeNm", "160"),
        ("Pixel size / nm", "1.6E2"),
        ("Pixel\nsize (m)", "1.6e-7"),
        ("pixel size (px/μm)", "6.25"),
        ("pixel size (nm px⁻¹)", "160"),
        ("um_per_px", "0.16"),
        ("Pixel size", "160 nm"),
        ("Pixel size (nm)", "160nm"),
    ],
)
def test_pixel_sizes(read, title, cell):
    sheet = read(f'file,"{title}"\na.csv,"{cell}"\n')
    assert sheet.files[0]["pixel_size"] == 0.16 and not sheet.remarks.warnings


@pytest.mark.parametrize(
    ("title", "cell"),
    [
        ("dt", "0.02"),
        ("Δt (ms)", "20"),
        ("dt_ms", "20"),
        ("Frame interval (ms/frame)", "20"),
        ("Frame intervals", "20 ms"),
        ("Frame interval (Hz)", "50"),
        ("Frame rate", "50"),
        ("frame rate (1/s)", "50"),
        ("frame rate (s^-1)", "50"),
        ("Frames per second", "50"),
        ("FPS", "50"),
        ("interval (µs)", "20000"),
    ],
)
def test_frame_intervals(read, title, cell):
    sheet = read(f"file,{title}\na.csv,{cell}\n")
    assert sheet.files[0]["frame_interval"] == 0.02 and not sheet.remarks.warnings


@pytest.mark.parametrize(
    "text", ["file;dt (ms)\na;7,477", "file,dt (ms)\na,7.477", "file;dt (ms)\na;7.477\nb;0.5"]
)
def test_three_decimals_where_the_sheet_shows_its_mark(read, text):
    assert read(text).files[0]["frame_interval"] == 0.007477


def test_a_row_of_units(read):
    (entry,) = read("file,pixel size,dt\n,nm,(ms)\na.csv,160,20\n").files
    assert (entry["pixel_size"], entry["frame_interval"]) == (0.16, 0.02)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("file,pixel size (Å)\na.csv,1600", "line 2: .* no known unit. Give it in µm or nm"),
        ("file,pixel size (px)\na.csv,1", "no known unit"),
        ("file,pixel size (ms)\na.csv,1", "no known unit"),
        ("file,frame interval (frames)\na.csv,1", "no known unit"),
        ("file,dt\na.csv,20 jiffies", "'jiffies', which is no known unit"),
        ("file,dt (ms)\na.csv,20 s", "another unit than its title's"),
        ('file,dt (ms)\na.csv,"1,000"', "could be 1000 or 1"),
        ("file;dt (ms)\na.csv;1.500\nb.csv;7,5", r"could be 1500 or 1\.5"),
        ("file,dt\na.csv,-1", "positive number"),
        ("file,condition\na.csv,wt\nb.csv,#N/A", "line 3: 'condition' is #N/A"),
        ("file,condition\n#REF!,wt", "'file' is #REF!"),
        ("file,condition\na.csv,wt\nb.csv,〃", "Type its value"),
        ("file,condition\na.csv,wt, treated", "more values than the 2 columns"),
        ("file,condition\na.csv,wt\n./a.csv,ko", "line 3: a.csv is described otherwise in line 2"),
        ('file,condition\na.csv,"wt\nb.csv,ko\n', "line 2: a quote isn't closed"),
        ("file,condition,replicate\n,wt,1", "names no file"),
        ("file,condition\n", "without files"),
    ],
)
def test_what_is_refused(read, text, words):
    with pytest.raises(BiaddError, match=words):
        read(text)


def test_a_bare_interval_that_is_likely_milliseconds_is_questioned(read):
    with pytest.raises(BiaddError, match="20 could be seconds or milliseconds"):
        read("file,dt\na.csv,20")
    assert not read("file,dt (s)\na.csv,20").remarks.warnings


@pytest.mark.parametrize(
    ("title", "field"),
    [
        ("Biological replicate", "replicate"),
        ("replicates", "replicate"),
        ("Bio. rep #", "replicate"),
        ("Replicate (biological)", "replicate"),
        ("day", "replicate"),
        ("conditions", "condition"),
        ("Genotype", "condition"),
        ("Treatment (1 h)", "condition"),
        ("cell_id", "cell"),
    ],
)
def test_usual_spellings(read, title, field):
    sheet = read(f"File name,{title}\na.csv,007\n")
    assert sheet.files[0][field] == "007" and not sheet.remarks.warnings


def test_every_column_that_is_not_used_is_named(read):
    titles = "file,genotype,treatment,Technical replicate,laser,empty,Comments"
    sheet = read(f"{titles}\na.csv,wt,dmso,1,5,,dim\n")
    assert sheet.files[0].keys() == {"path", "condition"} and listed(sheet) == [("a.csv", "dmso")]
    assert "not used: 'genotype', 'Technical replicate', 'laser'." in sheet.remarks.warnings[0]
    assert "'Comments'" in sheet.remarks.notes[0]
    assert "number 3 (no title)" in read("file,group,\na.csv,wt,dim\n").remarks.warnings[0]
    assert "'Condtion'" in read("file,Condtion\na.csv,wt\n").remarks.warnings[0]


@pytest.mark.parametrize(
    ("text", "passed"),
    [
        ('file,condition,notes\na.csv,wt,"dim,\nand drifting"\nb.csv,ko,\n', ""),
        ("```csv\nfile,condition\na.csv,wt\nb.csv,ko\n```\n", ""),
        ("| file | condition |\n|---|:-:|\n| `a.csv` | wt |\n| b.csv | ko |\n", ""),
        ("My study\n\nfile;condition\na.csv;wt\u200b \n;\nfile;condition\nb.csv;ko", ""),
        ("file,condition\na.csv,wt\nb.csv,ko\nTotal,2\n", "line 4 ('Total')"),
        ("condition,file\nwt,a.csv\nko,b.csv\nTotal,2\n", "line 4 ('Total')"),
        ("file,condition\na.csv,wt\n#c.csv,wt\nb.csv,ko\n", "line 3 ('#c.csv')"),
        ("file,condition\na.csv,wt\nb.csv,ko\nMade on Monday\n", "line 4 ('Made on Monday')"),
    ],
)
def test_only_files_become_files(read, text, passed):
    sheet = read(text)
    assert listed(sheet) == [("a.csv", "wt"), ("b.csv", "ko")]
    assert len(sheet.remarks.warnings) == bool(passed) and passed in "".join(sheet.remarks.warnings)


def test_files_that_are_named_like_totals_or_are_misspelt_stay(read):
    assert len(read("file,condition\ntotal.csv,wt\nn 1.csv,wt\ncell3,wt\n").files) == 3


@pytest.mark.parametrize(
    "text", ["file,track,frame,x,y\na.tif,0,0,1,1\n", "Tracks\nid,t,x,y\n", "File,a.tif\n1,2\n"]
)
def test_tracks_are_no_sheet(read, text):
    assert read(text) is None


ROWS = [["file", "condition"], ["a.csv", "wt"], ["b.csv", "ko"]]


def test_any_tab_of_a_workbook(read_tabs):
    sheet = read_tabs(About=[["Imaged in May"]], Cells=ROWS, Old=ROWS[:2])
    assert listed(sheet) == [("a.csv", "wt"), ("b.csv", "ko")]
    assert "only the tab 'Cells' was read, though 'Old'" in sheet.remarks.warnings[0]
    assert read_tabs(Spots=[["track", "frame", "x", "y"]], Origin=ROWS) is None


@pytest.mark.parametrize(("cell", "words"), [("#N/A", "is #N/A"), ("=B2", "is a formula")])
def test_a_workbooks_failed_cells(read_tabs, cell, words):
    with pytest.raises(BiaddError, match=f"tab 'Cells', row 4: 'condition' {words}"):
        read_tabs(Cells=[*ROWS, ["c.csv", cell]])


def test_merged_and_hidden_cells(read_tabs):
    def change(book):
        book["Cells"].merge_cells("B3:B4")
        book["Cells"].row_dimensions[2].hidden = True

    sheet = read_tabs(change, Cells=[*ROWS, ["c.csv"]])
    assert listed(sheet)[2] == ("c.csv", "ko") and "1 hidden row" in sheet.remarks.warnings[0]


@pytest.mark.parametrize(
    ("title", "cell", "share", "time"),
    [
        ("exposure", "0.25", 0.25, None),
        ("exposure", "0", 0.0, None),
        ("Exposure", "25%", 0.25, None),
        ("Exposure (%)", "25", 0.25, None),
        ("exposure (fraction of the frame)", "0,25", 0.25, None),
        ("duty cycle", "1", 1.0, None),
        ("exposure", "5 ms", None, 0.005),
        ("exposure_ms", "5", None, 0.005),
        ("Exposure [µs]", "5000", None, 0.005),
        ("Exposure time", "0.005", None, 0.005),
        ("exposure time (s)", "0.005", None, 0.005),
    ],
)
def test_exposures(read, title, cell, share, time):
    sheet = read(f'file,dt,"{title}"\na.csv,0.02,"{cell}"\n')
    (entry,) = sheet.files
    assert (entry.get("exposure_share"), entry.get("exposure_time")) == (share, time)
    assert not sheet.remarks.warnings


@pytest.mark.parametrize(
    ("cell", "problem"),
    [
        ("10", "more than the whole frame"),
        ("150%", "more than the whole frame"),
        ("30 ms", "longer than the frame interval of 20 ms"),
        ("-0.2", "positive number"),
        ("long", "positive number"),
        ("50 Hz", "no known unit"),
    ],
)
def test_an_impossible_exposure_is_refused_with_its_row(read, cell, problem):
    with pytest.raises(BiaddError, match=f"sheet.csv, .* 3: 'exposure' is .*{problem}"):
        read(f"file,dt,exposure\na.csv,0.02,0.5\nb.csv,0.02,{cell}\n")


@pytest.mark.parametrize(
    ("rows", "is_doubted"),
    [
        ("a.csv,0.02,0.02", True),
        ("a.csv,0.5,0.1\nb.csv,2,0.1", True),
        ("a.csv,0.01,0.001", True),
        ("a.csv,0.1,1\nb.csv,0.4,0.25\nc.csv,6,0.0167", False),
        ("a.csv,0.0045,0.222", False),
    ],
)
def test_a_bare_exposure_that_looks_like_seconds_is_questioned(read, rows, is_doubted):
    refusal = pytest.raises(BiaddError, match="looks like seconds") if is_doubted else nullcontext()
    with refusal:
        assert read(f"file,dt,exposure\n{rows}\n").files
    assert read(f"file,dt,exposure (fraction)\n{rows}\n").files
