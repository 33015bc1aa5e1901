"""Every question that the dock asks."""

from collections.abc import Sequence
from pathlib import Path

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import (
    QColorDialog,
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QFormLayout,
    QMessageBox,
    QWidget,
)

from napari_biadd.data.errors import Preview
from napari_biadd.gui.tables import TableView
from napari_biadd.gui.widgets import label

_ROLES = {
    "track": ("Track id", "The number or name that the points of one molecule share"),
    "frame": ("Frame", "The number of the image"),
    "time": ("or time", "Use this if the table has times instead of frame numbers"),
    "x": ("x", "The horizontal position"),
    "y": ("y", "The vertical position"),
    "z": ("z", "The depth, for 3D tracks only"),
}


def pattern(name: str, suffixes: Sequence[str]) -> str:
    """The kinds of file that a dialog offers."""
    return f"{name} ({' '.join(f'*{suffix}' for suffix in suffixes)})"


def files_to_open(parent: QWidget, title: str, kinds: str) -> list[Path]:
    names, _ = QFileDialog.getOpenFileNames(parent, title, "", f"{kinds};;All files (*)")
    return [Path(name) for name in names]


def folder(parent: QWidget, title: str) -> Path | None:
    name = QFileDialog.getExistingDirectory(parent, title)
    return Path(name) if name else None


def file_to_save(
    parent: QWidget, title: str, suggestion: Path, endings: tuple[str, ...]
) -> Path | None:
    filters = {f"{ending.upper()} (*.{ending})": ending for ending in endings}
    start = f"{suggestion}.{endings[0]}"
    name, chosen = QFileDialog.getSaveFileName(parent, title, start, ";;".join(filters))
    if not name or Path(name).suffix.lower()[1:] in endings:
        return Path(name) if name else None
    # The dialog asked about replacing the name as it was typed, which isn't this one.
    path = Path(f"{name}.{filters.get(chosen, endings[0])}")
    replace = not path.exists() or choose(parent, f"Replace {path.name}?", "Replace") == "Replace"
    return path if replace else None


def choose(parent: QWidget, question: str, *answers: str) -> str | None:
    """The answer that was clicked, or None for Cancel."""
    box = QMessageBox(QMessageBox.Icon.Question, "BI-ADD", question, parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    buttons = {box.addButton(a, QMessageBox.ButtonRole.AcceptRole): a for a in answers}
    box.addButton(QMessageBox.StandardButton.Cancel)
    box.exec()
    return buttons.get(box.clickedButton())


def colour(parent: QWidget, current: str) -> str | None:
    chosen = QColorDialog.getColor(QColor(current), parent, "Colour of the state")
    return str(chosen.name()) if chosen.isValid() else None


class ColumnPicker(QDialog):
    """A preview of the table, and a choice of column for each role."""

    def __init__(self, parent: QWidget, name: str, table: Preview) -> None:
        import pandas as pd

        super().__init__(parent)
        self.setWindowTitle("Which column is which?")
        form, preview = QFormLayout(self), TableView("The first rows of the file")
        preview.show_table(pd.DataFrame(table.rows, columns=table.names))
        advice = "A file of localisations, without track ids, must be tracked first."
        form.addRow(label(f"Choose the columns of {name}. {advice}"))
        form.addRow(preview)
        self.choices = {role: QComboBox() for role in _ROLES}
        for role, box in self.choices.items():
            box.addItems(["none", *table.names])
            box.setCurrentText(table.guess.get(role, "none"))
            box.setToolTip(_ROLES[role][1])
            box.currentIndexChanged.connect(self._check)
            form.addRow(_ROLES[role][0], box)
        kinds = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(kinds.Ok | kinds.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        form.addRow(buttons)
        self.ok = buttons.button(kinds.Ok)
        self._check()
        self.resize(620, 480)

    @property
    def columns(self) -> dict[str, str]:
        """By number, since names can repeat or hold commas."""
        return {role: str(box.currentIndex() or "none") for role, box in self.choices.items()}

    def _check(self) -> None:
        chosen = {role: place for role, place in self.columns.items() if place != "none"}
        complete = {"track", "x", "y"} <= set(chosen) and bool({"frame", "time"} & set(chosen))
        self.ok.setEnabled(complete and len(set(chosen.values())) == len(chosen))
