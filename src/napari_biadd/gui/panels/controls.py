"""λ, k and the method."""

from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QCheckBox, QDoubleSpinBox, QSlider, QWidget

from napari_biadd.analysis.candidates import Tally, tally
from napari_biadd.data.settings import DECLARED, METHODS, MOST_STATES
from napari_biadd.data.words import counted
from napari_biadd.gui.session import Session
from napari_biadd.gui.widgets import column, combo, label, one_line, row

_LAMBDA_TIP = DECLARED["lambda_"].meaning


class Controls(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.slider = QSlider(Qt.Orientation.Horizontal, maximum=100, toolTip=_LAMBDA_TIP)
        self.number = QDoubleSpinBox(maximum=1, singleStep=0.01, toolTip=_LAMBDA_TIP)
        self.number.setKeyboardTracking(False)
        self.automatic = QCheckBox(
            "Auto", toolTip="The highest λ that keeps nearly all the switches"
        )
        self.slider.valueChanged.connect(lambda value: session.set_settings(lambda_=value / 100))
        self.number.valueChanged.connect(
            lambda value: session.set_settings(lambda_=round(value, 2))
        )
        self.automatic.toggled.connect(
            lambda on: session.set_settings(lambda_="auto" if on else session.threshold)
        )
        self.k = combo(
            ["Auto", *map(str, range(1, MOST_STATES + 1))],
            DECLARED["k"].meaning,
            lambda index: session.set_settings(k=index or "auto"),
        )
        self.method = combo(
            ["Refined", "As in the paper"],
            DECLARED["method"].meaning,
            lambda index: session.set_settings(method=METHODS[index]),
        )
        self.counts = one_line()
        self.counts.setToolTip(
            "In all tracks. A candidate is kept if a change lies within five frames. The model "
            "also adds changes at which S has no peak."
        )
        first = row(label("λ", _LAMBDA_TIP, False), (self.slider, 1), self.number, self.automatic)
        second = row(
            label("k", wrap=False), (self.k, 2), label(" Method", wrap=False), (self.method, 3)
        )
        self.setLayout(column(first, self.counts, second))
        self.layout().setSpacing(2)
        session.settings_changed.connect(self._show)
        session.results_changed.connect(self._show)
        self._show()

    def _show(self) -> None:
        project = self._session.project
        settings, automatic_k = project.settings, project.settings.k == "auto"
        with (
            QSignalBlocker(self.slider),
            QSignalBlocker(self.number),
            QSignalBlocker(self.automatic),
        ):
            self.slider.setValue(round(self._session.threshold * 100))
            self.number.setValue(self._session.threshold)
            self.automatic.setChecked(settings.lambda_ == "auto")
        self.counts.setText(self._counted())
        self.k.setItemText(0, f"Auto ({project.k})" if automatic_k and project.k else "Auto")
        self.k.setCurrentIndex(0 if automatic_k else min(int(settings.k), MOST_STATES))
        self.method.setCurrentIndex(METHODS.index(settings.method))
        for widget in (self.k, self.method):
            widget.setEnabled(project.applied is None)

    def _counted(self) -> str:
        """The candidates follow the slider at once, and their fates once they are known."""
        session, tallies = self._session, []
        for recording in session.project.recordings:
            if not (result := recording.result):
                return ""
            if not result.candidates:  # A study that was saved without them.
                return (
                    counted(session.overview.total("changepoints"), "change")
                    if session.overview
                    else ""
                )
            above = result.candidates.above(session.threshold)
            tallies.append(tally(above, result.changes, recording.tracks))
        if not tallies:
            return ""
        total = Tally(*map(sum, zip(*tallies, strict=True)))
        added = f"; {total.added:,} added" * bool(total.added)
        return (
            f"{counted(total.candidates, 'candidate')} above λ: {total.kept:,} kept, "
            f"{total.merged:,} merged{added}"
        )
