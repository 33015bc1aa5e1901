"""Numbers from cells, however they are spelled."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from napari_biadd.data.arrays import Array

MISSING = ["", "na", "n/a", "#n/a", "nan", "none", "null", "ø", "-", "--", "?", "<na>", "."]
MISSING += ["#div/0!", "#value!", "#num!", "#ref!"]
_GROUPS = r"[+-]?[1-9]\d{0,2}(?:%s\d{3})+"


class NotANumber(Exception):
    def __init__(self, row: int, value: str) -> None:
        self.row, self.value = row, value


def as_text(cells: pd.Series) -> pd.Series:
    """Trimmed text, with every spelling of "no value" as NaN."""
    text = cells.astype("str").str.strip()
    return text.mask(text.str.lower().isin(MISSING))


def to_numbers(cells: pd.Series, *, whole: bool = False, decimal_comma: bool = False) -> Array:
    """Floats, with NaN where a cell is empty. In a `whole` column, 1,234 is a thousand and more."""
    if pd.api.types.is_numeric_dtype(cells):
        return np.asarray(cells.to_numpy(np.float64, na_value=np.nan))
    if not (whole and decimal_comma):
        try:
            return _cast(cells)
        except (pa.ArrowException, TypeError):
            pass  # Not plain numbers; tidy them first.
    text = as_text(cells).str.replace("−", "-").str.removeprefix("'")
    text = text if text.str.isascii().all() else text.str.normalize("NFKC")
    text = text.str.replace(r"(\d)[ '’](\d{3})", r"\1\2", regex=True)
    with_comma = text[text.str.contains(",", regex=False)]
    with_dot = text[text.str.contains(".", regex=False)]
    commas_group = with_comma.str.fullmatch(_GROUPS % "," + r"(?:\.\d*)?").all()
    dots_group = with_dot.str.fullmatch(_GROUPS % r"\." + r"(?:,\d*)?").all()
    if len(with_comma) and commas_group and (len(with_dot) or (whole and not decimal_comma)):
        text = text.str.replace(",", "")
    elif len(with_comma) or (decimal_comma and dots_group):
        text = (text.str.replace(".", "") if dots_group else text).str.replace(",", ".")
    try:
        return _cast(text)
    except pa.ArrowInvalid:
        values = pd.to_numeric(text, errors="coerce")
    if len(bad := np.flatnonzero(values.isna() & text.notna())):
        raise NotANumber(int(bad[0]), str(cells.iloc[bad[0]]))
    return np.asarray(values.to_numpy(np.float64))


def mostly_numbers(cells: pd.Series, decimal_comma: bool) -> tuple[Array, pd.Index] | None:
    """Floats, with NaN for the stray text among them, and its rows. None if most is text."""
    text = as_text(cells)
    is_stray = text.notna() & ~text.str.fullmatch(r"'?[-+−]?[\d.,]*\d[.,]?([eE][-+]?\d+)?")
    if not 0 < is_stray.sum() < text.notna().sum() / 2:
        return None
    try:
        return to_numbers(text.mask(is_stray), decimal_comma=decimal_comma), cells.index[is_stray]
    except NotANumber:
        return None


def typed(cells: pd.Series, decimal_comma: bool, *, is_id: bool = False) -> pd.Series:
    """The column as numbers if that loses nothing, else as its text."""
    if pd.api.types.is_numeric_dtype(cells):
        if is_id and cells.dtype.kind == "f" and _all_whole(cells.dropna().to_numpy(float)):
            return cells.astype("Int64" if cells.hasnans else np.int64)
        return cells
    text = cells.astype("str")
    try:
        written = pa.array(text)
        integers = pc.cast(written, pa.int64())
        plain = pc.all(pc.equal(integers.cast(written.type), written), skip_nulls=False)
        if plain.as_py():
            return pd.Series(integers.to_numpy(), cells.index)
    except pa.ArrowInvalid:
        pass
    try:
        to_numbers(text.head(50))  # Most text shows itself at once.
        values = to_numbers(text, whole=is_id, decimal_comma=decimal_comma)
    except NotANumber:
        return as_text(text) if is_id else text
    known = values[~np.isnan(values)]
    tidy = text.str.strip()
    if tidy.str.fullmatch(r"[+-]?(?:0\d+|\d{16,})|\+\d+").any() or (
        is_id and (not _all_whole(known) or tidy.str.fullmatch(r"\d+[eE]\d+").any())
    ):
        # 007 is not 7, 1.10 is not 1.1, well 1E2 is not 100, and floats can't hold a huge id.
        return as_text(text) if is_id else text
    numbers = pd.Series(values, cells.index)
    if len(known) and _all_whole(known) and (is_id or not tidy.str.contains("[.,eE]").any()):
        return numbers.astype("Int64" if len(known) < len(values) else np.int64)
    return numbers


def _all_whole(values: Array) -> bool:
    return bool(((np.abs(values) < 2**53) & (values == np.round(values))).all())


def _cast(cells: pd.Series) -> Array:
    return np.asarray(pc.cast(pa.array(cells), pa.float64()).to_numpy(zero_copy_only=False))
