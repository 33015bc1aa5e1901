"""What kind of file this is, by its content."""

import re
import zipfile
from pathlib import Path

from napari_biadd.data.errors import BiaddError
from napari_biadd.io.failures import damage_explained
from napari_biadd.io.limits import check_bytes
from napari_biadd.io.text import open_text
from napari_biadd.io.video import VIDEO_MAGIC

_BY_MAGIC = {
    "video": VIDEO_MAGIC,
    "stream": rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ",
    "zip": rb"PK\x03\x04",
    "matlab": rb"MATLAB \d\.\d MAT-file",
    "hdf5": rb"\x89HDF",
    "numpy": rb"\x93NUMPY",
    "parquet": rb"PAR1",
}
_REFUSED = {
    rb"\xd0\xcf\x11\xe0": "is an old or locked Excel file. Save it as .xlsx or CSV",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar": "is an archive. Unpack it first",
    rb"\x80[\x02-\x05]": "is a pickle, which could run code. Save the tracks as CSV or Parquet",
}
_ZEROS = bytes(4)
"""More than any character ends in."""
_BY_START = {
    "xml": r"<[^>]*>",
    "mtrackj": r"MTrackJ \S+ Data File",
    "diatrack": r"format \((column|row)wise\)",
    "rapidstorm": r"#\s*<localizations",
    "icy": r'(.*\n){0,20}[\t ,;"]*track #.*\n[\s,;"]*t"?[\t,;]',
}


def kind_of(path: Path) -> str:
    """table, workbook, or a key of the tables above."""
    if path.is_dir():
        raise BiaddError(f"{path} is a folder. Give a file of tracks.")
    with path.open("rb") as file:
        start = file.read(512)
        file.seek(max(path.stat().st_size - len(_ZEROS), 0))
        end = file.read()
    for magic, problem in _REFUSED.items():
        if re.match(magic, start, re.DOTALL):
            raise BiaddError(f"{path} {problem}.")
    kind = next((kind for kind, magic in _BY_MAGIC.items() if re.match(magic, start)), None)
    if kind := kind or ("video" if path.suffix.lower() == ".spe" else None):
        return _kind_of_zip(path) if kind == "zip" else kind
    if _ZEROS in (start[: len(_ZEROS)], end):
        raise BiaddError(
            f"{path} starts or ends in zero bytes, as a crash or a broken copy leaves them, so it "
            "is "
            "damaged. Copy or export it again."
        )
    with open_text(path) as stream:
        head = stream.read(4096)
    if sum(c < " " and not c.isspace() for c in head) > len(head) / 50:
        raise BiaddError(
            f"{path} is not a text file, nor in a binary format that is known. If it is a video, "
            "convert it to TIFF. If it holds tracks, export them as CSV."
        )
    if len(head) < 4096 and not head.strip():
        raise BiaddError(f"{path} is empty. Export the tracks again.")
    kind = next((k for k, s in _BY_START.items() if re.match(s, head.lstrip(), re.I)), "table")
    check_bytes(path, path.stat().st_size, "xml" if kind == "xml" else "table")
    return kind


def _kind_of_zip(path: Path) -> str:
    with (
        damage_explained(path, "a zip archive or an Excel workbook"),
        zipfile.ZipFile(path) as file,
    ):
        names = file.namelist()
    if "[Content_Types].xml" in names:
        check_bytes(path, path.stat().st_size, "workbook")
        return "workbook"
    return "numpy" if len(names) > 1 and all(name.endswith(".npy") for name in names) else "zip"
