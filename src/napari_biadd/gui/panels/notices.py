"""What the dock tells the user: offers and errors above, progress and warnings below."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QFrame, QProgressBar, QWidget

from napari_biadd.analysis.alignment import Alignment
from napari_biadd.analysis.overlay_check import Verdict
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.tracks import calibration_of
from napari_biadd.data.words import counted
from napari_biadd.gui.finding import Finding
from napari_biadd.gui.opening import Opening
from napari_biadd.gui.remedies import Remedies
from napari_biadd.gui.saving import Saving
from napari_biadd.gui.session import Session
from napari_biadd.gui.video_view import VideoView
from napari_biadd.gui.widgets import button, column, framed, label, one_line, plain_tip, row
from napari_biadd.paper.networks.devices import why_no_gpu
from napari_biadd.results.advice import is_answered, without_flags

_FIND = "Find tracks…"
_LONGEST = 400
_BAR_STEPS = 10
"""Each repaints the whole window, which takes time from the work."""


class Banner(QFrame):
    def __init__(self, text: str, actions: dict[str, Callable[[], None]]) -> None:
        super().__init__()
        framed(self)
        self.text = label(text if len(text) <= _LONGEST else f"{text[:_LONGEST]}…", plain_tip(text))
        self.buttons = {name: button(name, plain_tip(text), act) for name, act in actions.items()}
        *choices, close = self.buttons.values()
        # Two choices beside the text would leave it no room.
        body = (
            column(self.text, row(*choices, None))
            if len(choices) > 1
            else row((self.text, 1), *choices)
        )
        self.setLayout(row((body, 1), close))
        self.layout().setContentsMargins(5, 3, 3, 3)


class Notices(QWidget):
    """At most one banner for each topic."""

    def __init__(
        self,
        session: Session,
        video: VideoView,
        opening: Opening,
        saving: Saving,
        finding: Finding,
        remedies: Remedies,
    ) -> None:
        super().__init__()
        self._session, self._opening, self._saving = session, opening, saving
        self._finding, self._remedies, self._error = finding, remedies, ""
        self.banners: dict[str, Banner] = {}
        self.setLayout(column())
        session.error.connect(self._report_error)
        session.settings_changed.connect(self._withdraw_answered)
        saving.refused.connect(self._offer_overwriting)
        saving.put_aside.connect(lambda text: self._post("kept", text))
        opening.intake.asked.connect(lambda text, actions: self._post("question", text, **actions))
        opening.intake.changed.connect(lambda: self._close("question"))
        video.changed.connect(lambda: self._offer_finding(video))
        finding.changed.connect(lambda: self._offer_finding(video))
        saving.project_opened.connect(lambda: self._close("finding"))
        session.edited.connect(lambda: self._close("error"))
        session.results_changed.connect(self._report_corrections)
        saving.project_opened.connect(lambda: self._close("error"))
        video.judged.connect(self._offer_alignment)
        video.missing.connect(self._ask_for_video)
        video.changed.connect(lambda: self._close("video"))
        video.judged.connect(lambda _: self._compare_lengths(video))
        self._reported: tuple[str, ...] = ()
        self._offer_recovery()

    def _post(self, topic: str, text: str, **actions: Callable[[], None]) -> None:
        def closing(action: Callable[[], None] | None) -> Callable[[], None]:
            def run() -> None:
                self._close(topic)
                if action:
                    action()

            return run

        self._close(topic)
        dismiss = closing(actions.pop("×", None))
        choices = {name: closing(action) for name, action in actions.items()}
        self.banners[topic] = Banner(text, choices | {"×": dismiss})
        self.banners[topic].buttons["×"].setToolTip("Close this message")
        self.layout().addWidget(self.banners[topic])

    def _close(self, topic: str) -> None:
        if banner := self.banners.pop(topic, None):
            banner.hide()
            banner.deleteLater()

    def _offer_finding(self, video: VideoView) -> None:
        self._close("finding")
        if self._finding.active:
            for topic in ("overlay", "length"):
                self._close(topic)
        elif video.layer is not None and not self._session.recording:
            text = "This video has no tracks yet. Drop its tracks here, or find them."
            self._post("finding", text, **{_FIND: self._finding.begin})

    def _offer_overwriting(self, reason: str, overwrite: Callable[[], None]) -> None:
        self._error = ""
        self._post("error", without_flags(reason), Overwrite=overwrite)

    def _report_error(self, error: BiaddError) -> None:
        self._error = str(error)
        self._post("error", without_flags(self._error), **self._remedies.of(self._error))

    def _withdraw_answered(self) -> None:
        if is_answered(self._error, self._session.settings):
            self._error = ""
            self._close("error")

    def _report_corrections(self) -> None:
        results = (recording.result for recording in self._session.project.recordings)
        notes = tuple(
            sorted({n for result in results if result for n in result.correction_warnings})
        )
        if notes != self._reported:
            self._reported = notes
            self._close("corrections")
            if notes:
                self._post("corrections", " ".join(notes))

    def _compare_lengths(self, video: VideoView) -> None:
        self._close("length")
        if (recording := self._session.recording) and video.layer is not None:
            first = self._session.project.alignment_of(recording).first_frame
            last, frames = first + len(video.array) - 1, recording.tracks.frames
            if beyond := int((frames > last).sum()):
                text = (
                    f"The video ends at frame {last}, and the tracks at {frames.max()}. All are "
                    f"analysed, but {counted(beyond, 'point')} will be shown on black."
                )
                self._post("length", text)

    def _offer_alignment(self, verdict: Verdict) -> None:
        self._close("overlay")
        recording, better = self._session.recording, verdict.better
        if recording and better:
            changes = better.changes_from(self._session.project.alignment_of(recording))
            text = f"The tracks fit the video better with {changes}."
            self._post("overlay", text, Apply=lambda: self._align(better))
        elif verdict.on_spots is False:
            text = "The tracks don't seem to lie on spots. Is this their video?"
            self._post("overlay", text, **{_FIND: self._finding.begin})

    def _align(self, alignment: Alignment) -> None:
        """A scale between µm and pixels is the pixel size, so the analysis learns it too."""
        session, recording = self._session, self._session.recording
        assert recording
        tracks, units = recording.tracks, calibration_of(recording.tracks, session.project.settings)
        if units.length_unit != "px" and units.micrometres and not units.pixel_size:
            size = float(f"{units.micrometres / alignment.scale:.6g}")
            tracks = replace(tracks, calibration=replace(tracks.calibration, pixel_size=size))
        session.change(
            session.project.with_recording(session.index, alignment=alignment, tracks=tracks)
        )

    def _ask_for_video(self, path: Path) -> None:
        self._post("video", f"The video {path.name} has moved.", Find=self._opening.ask_video)

    def _offer_recovery(self) -> None:
        for path in self._saving.recovery.orphans()[:1]:
            when = datetime.fromtimestamp(path.stat().st_mtime).strftime("%d %b, %H:%M")

            def discard(path: Path = path) -> None:
                path.unlink(missing_ok=True)
                self._offer_recovery()

            def recover(path: Path = path) -> None:
                self._opening.open_study(path, recovered=True)

            text = f"Unsaved corrections of {when} were kept."
            self._post("recovery", text, Recover=recover, Discard=discard)


class Status(QWidget):
    def __init__(self, session: Session, show_warnings: Callable[[], None]) -> None:
        super().__init__()
        self._session, self._message = session, "Open tracks or a video, or drop them here."
        self.text = one_line()
        self.bar = QProgressBar(textVisible=False, maximumWidth=90, maximumHeight=12)
        self.cancel = button("Cancel", "Stop, and keep the last result", session.cancel)
        self.again = button("Analyse", "Start the analysis again", session.resume)
        self.warnings = button("", "Read what limits these results", show_warnings)
        self.setLayout(row((self.text, 1), self.bar, self.cancel, self.again, self.warnings))
        self.setFixedHeight(self.cancel.sizeHint().height() + 2)
        self._stage = ""
        self._patience = QTimer(self, singleShot=True, interval=150)  # A quick job needs no bar.
        self._patience.timeout.connect(self._show_progress)
        self.bar.setMaximum(_BAR_STEPS)
        for jobs in (session.analysis, session.files):
            jobs.progressed.connect(self._progressed)
            jobs.busy_changed.connect(self._show)
        session.message.connect(self._told)
        session.results_changed.connect(self._summarise)
        self._show()

    def _progressed(self, stage: str, share: float) -> None:
        self._stage = f"{stage}…"
        if self.bar.isVisible():
            self.text.setText(self._stage)
            self.bar.setValue(int(share * _BAR_STEPS))

    def _show_progress(self) -> None:
        self.text.setText(self._stage)
        self.bar.show()
        self.cancel.show()

    def _told(self, message: str) -> None:
        self._message = message or self._message
        self._show()

    def _summarise(self) -> None:
        session = self._session
        if session.overview:
            facts = session.overview.digests[session.index].about
            counts = "{tracks:,} tracks; on the {device}"
            why = why_no_gpu() if facts["device"] == "CPU" else ""
            self._message = counts.format(**facts) + (f", as {why}." if why else ".")
        self._show()

    def _show(self) -> None:
        busy, overview = self._session.busy, self._session.overview
        if busy and not self._patience.isActive():
            self._patience.start()
        if not busy:
            self._patience.stop()
            self.bar.hide()
            self.cancel.hide()
            self.text.setText(self._message)
            self.text.setToolTip(plain_tip(self._message))
        self.again.setVisible(not busy and self._session.stale)
        warnings, notes = (overview.warnings, overview.notes) if overview else ([], [])
        self.warnings.setText(counted(len(warnings or notes), "warning" if warnings else "note"))
        self.warnings.setStyleSheet("background: #e69f00; color: black" if warnings else "")
        self.warnings.setVisible(bool(warnings or notes))
