"""Ask, in one small form, for the scales that the files don't give."""

from dataclasses import replace
from typing import Any

from qtpy.QtWidgets import QFrame, QGridLayout, QLineEdit

from napari_biadd.analysis.scales import check_scales
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.quantities import typed
from napari_biadd.data.settings import DECLARED
from napari_biadd.data.tracks import calibration_of
from napari_biadd.data.units import LENGTH_UNITS, Acquisition
from napari_biadd.gui import microscopes
from napari_biadd.gui.session import Session
from napari_biadd.gui.widgets import button, column, combo, framed, label

_FIELDS = {
    "length_unit": ("x, y in", "The unit of x and y in the file"),
    "pixel_size": ("Pixel (µm)", "The width of a pixel in the sample, such as 0.16"),
    "frame_interval": ("Interval (ms)", "The time from one frame to the next"),
    "exposure": ("Exposure (ms)", "How long the molecules are lit in each frame"),
}
"""By their settings."""
NAMES = tuple(_FIELDS)
_UNITS = {"pixel_size": "µm", "frame_interval": "ms", "exposure": "ms"}
_PER_SECOND = 1000


class ScalesForm(QFrame):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        framed(self)
        self.text = label()
        self.unit = combo(LENGTH_UNITS, _FIELDS["length_unit"][1], lambda _: None)
        self.edits = {name: QLineEdit(toolTip=_FIELDS[name][1]) for name in NAMES[1:]}
        self._widgets: dict[str, Any] = {"length_unit": self.unit, **self.edits}
        self._labels = {name: label(*_FIELDS[name], wrap=False) for name in NAMES}
        self._asked: list[str] = []
        self._is_unprompted = False
        self.use = button("Use", "Use these, and remember them for such files", self._use)
        self.skip = button("×", "Go on without changing anything", self._skip)
        grid = QGridLayout()
        grid.setHorizontalSpacing(4)
        for place, name in enumerate(NAMES):
            grid.addWidget(self._labels[name], 0, place)
            grid.addWidget(self._widgets[name], 1, place)
        grid.addWidget(self.use, 1, len(NAMES))
        for edit in self.edits.values():
            edit.returnPressed.connect(self._use)
        grid.addWidget(self.skip, 1, len(NAMES) + 1)
        self.setLayout(column(self.text, grid))
        self.layout().setContentsMargins(5, 3, 3, 3)
        self.layout().setSpacing(0)
        session.results_changed.connect(self._withdraw_answered)
        self.hide()

    def ask(self) -> None:
        """For tracks that were just opened. A saved study stays as it was saved."""
        self.hide()
        recording, missing = self._session.recording, self._missing()
        if not recording or not missing or self._session.project.model:
            return
        entered = microscopes.recall(recording)
        texts = (
            {name: text for name, text in entered.texts.items() if name in missing}
            if entered
            else {}
        )
        if entered and entered.is_beside(recording):
            if texts:
                self._fill(missing, texts, f"These are in use, as you entered for {entered.file}.")
                self._apply(texts)
        elif entered and texts:
            self._fill(missing, texts, f"Is it the same microscope as for {entered.file}?")
            self._is_unprompted = True
        else:
            self._fill(missing, {}, "Not in the file. Enter what you know.")
            self._is_unprompted = True

    def edit(self, first: str = "") -> None:
        """All the fields, as they are now."""
        if not self._session.recording:
            return
        self._fill(
            list(NAMES),
            self._given(),
            "Scales for all files but those that have their own in the study. Empty means as "
            "they say.",
        )
        if first:
            self._widgets[first].setFocus()

    def _units(self) -> list[Acquisition]:
        project = self._session.project
        return [calibration_of(one.tracks, project.settings) for one in project.recordings]

    def _missing(self) -> list[str]:
        """What no file gives. Where some do, a value for all would overrule those."""
        units, project = self._units(), self._session.project
        has_exposure = project.settings.exposure != "auto" or project.applied is not None
        is_known = {
            "length_unit": any(one.micrometres for one in units),
            "pixel_size": any(one.micrometres for one in units),
            "frame_interval": any(one.frame_interval for one in units),
            "exposure": has_exposure or any(one.lit is not None for one in units),
        }
        return [name for name, known in is_known.items() if not known]

    def _given(self) -> dict[str, str]:
        settings, lit = self._session.settings, self._units()[self._session.index].lit
        values = {
            "pixel_size": settings.pixel_size,
            "frame_interval": settings.frame_interval and settings.frame_interval * _PER_SECOND,
            "exposure": None if settings.exposure == "auto" else lit and lit * _PER_SECOND,
        }
        return {name: f"{value:.8g}" for name, value in values.items() if value is not None}

    def _fill(self, asked: list[str], texts: dict[str, str], text: str) -> None:
        self._asked, self._is_unprompted = asked, False
        assert self._session.recording
        own, units = self._session.recording.tracks.calibration, self._units()[self._session.index]
        self.text.setText(text)
        self.unit.setCurrentText(texts.get("length_unit", units.length_unit))
        stated = (
            own.pixel_size,
            *(t and t * _PER_SECOND for t in (own.frame_interval, own.lit)),
        )
        for (name, edit), value in zip(self.edits.items(), stated, strict=True):
            edit.setText(texts.get(name, ""))
            edit.setPlaceholderText(f"{value:.4g}" if value else "unknown")
        self._show_asked()
        self.show()

    def _show_asked(self) -> None:
        for name in NAMES:
            for widget in (self._labels[name], self._widgets[name]):
                widget.setVisible(name in self._asked)

    def _withdraw_answered(self) -> None:
        """A video that came later, or another field, may have given them."""
        if self._is_unprompted and not self.isHidden():
            missing = self._missing()
            self._asked = [name for name in self._asked if name in missing]
            self._show_asked()
            self.setVisible(bool(self._asked))

    def _use(self) -> None:
        entered = {name: edit.text().strip() for name, edit in self.edits.items()}
        entered["length_unit"] = self.unit.currentText()
        texts = {name: entered[name] for name in self._asked}
        if self._apply(texts) and self._session.recording:
            self.hide()
            microscopes.remember(self._session.recording, {n: t for n, t in texts.items() if t})

    def _skip(self) -> None:
        if self._is_unprompted and self._session.recording:
            microscopes.remember(self._session.recording, {})
        self.hide()

    def _apply(self, texts: dict[str, str]) -> bool:
        try:
            changes = self._as_settings(texts)
            settings = replace(self._session.settings, **changes)
            for one in self._session.project.recordings:
                check_scales(one.name, one.tracks, settings)
        except BiaddError as error:
            self._session.error.emit(error)
            return False
        self._session.set_settings(**changes)
        return True

    def _as_settings(self, texts: dict[str, str]) -> dict[str, Any]:
        assert self._session.recording
        own = self._session.recording.tracks.calibration
        changes = {name: _with_unit(name, texts[name]) for name in texts if name in self.edits}
        if "length_unit" in texts:
            # The file's own unit mustn't overrule other files', nor turn a printer's inches true.
            units = {one.tracks.length_unit for one in self._session.project.recordings}
            is_left = texts["length_unit"] == own.length_unit and (len(units) > 1 or own.in_print)
            changes["length_unit"] = None if is_left else texts["length_unit"]
        return changes


def _with_unit(name: str, text: str) -> str | None:
    """A bare number is in the unit of the field's label."""
    if not text:
        return DECLARED[name].default
    if not (typed(text, name) or typed(text := text + _UNITS[name], name)):
        text = text.removesuffix(_UNITS[name])
        raise BiaddError(f"{_FIELDS[name][0]} is {text!r}. Enter a positive number.")
    return text
