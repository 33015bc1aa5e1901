"""Line the tracks up with the video by hand."""

from dataclasses import asdict
from typing import Any

from magicgui.widgets import CheckBox, FloatSpinBox, SpinBox

from napari_biadd.analysis.alignment import Alignment
from napari_biadd.gui.session import Session
from napari_biadd.gui.widgets import Panel, column, form, heading


class OverlayPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self.fields = session, _fields()
        for widget in self.fields.values():
            widget.changed.connect(self._realign)
        self.setLayout(column(heading("Overlay on the video"), form(self.fields.values())))
        for changed in (
            session.settings_changed,
            session.recording_changed,
            session.results_changed,
        ):
            changed.connect(self.invalidate)

    def redraw(self) -> None:
        recording = self._session.recording
        for widget in self.fields.values():
            widget.enabled = recording is not None
        if recording:
            for name, value in asdict(self._session.project.alignment_of(recording)).items():
                with self.fields[name].changed.blocked():
                    self.fields[name].value = value

    def _realign(self) -> None:
        alignment = Alignment(**{name: widget.value for name, widget in self.fields.items()})
        session = self._session
        session.change(session.project.with_recording(session.index, alignment=alignment))


def _fields() -> dict[str, Any]:
    """By the name of their field in `Alignment`."""
    wide, sizes = {"min": -(10**9), "max": 10**9}, {"min": 1e-6, "max": 1e6, "step": 1e-6}
    first_tip = "The frame number that the tracks give to the video's first image"
    scale_tip = "Pixels of the video in one unit of x and y"
    numbers = {
        "first_frame": SpinBox(label="First image is frame", tooltip=first_tip, **wide),
        "scale": FloatSpinBox(value=1, label="Pixels per unit", tooltip=scale_tip, **sizes),
    }
    for name, way in (("row_shift", "down"), ("column_shift", "right")):
        tip = f"Move the tracks {way}, in pixels"
        numbers[name] = FloatSpinBox(label=f"Shift {way} (px)", tooltip=tip, step=0.5, **wide)
    for widget in numbers.values():
        widget.native.setKeyboardTracking(False)
    numbers["scale"].native.setSingleStep(0.05)
    swap = CheckBox(label="Swap x and y", tooltip="Some programs call the row x")
    swap.native.setText("")
    return numbers | {"swap": swap}
