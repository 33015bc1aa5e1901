"""The first thing to read: what was found, whether the fit holds, and what to do about it."""

from collections.abc import Callable
from html import escape

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QWidget

from napari_biadd.analysis.judgement import Level
from napari_biadd.gui.remedies import Actions, Remedies
from napari_biadd.gui.session import Session
from napari_biadd.gui.widgets import Panel, button, column, heading, label, plain_tip, row
from napari_biadd.results.advice import advice_of
from napari_biadd.results.verdict import verdict_of

_MARKS = {
    Level.HOLDS: ("✓", "#2fa36b"),
    Level.USABLE: ("●", "#d9920a"),
    Level.TOO_FEW: ("?", "#8a8f98"),
    Level.FAILS: ("✗", "#e0533d"),
}
_ROOM_FOR_TWO = 800
"""Pixels of the window's height. A lower one shows only the gravest warning, to spare the plots."""


class Message(QWidget):
    """A warning or a note, whole, with its buttons."""

    def __init__(self, text: str, tip: str, actions: Actions) -> None:
        super().__init__()
        self.text = label(text, plain_tip(tip))
        self.buttons = {title: button(title, plain_tip(tip), act) for title, act in actions.items()}
        buttons = column(*self.buttons.values())
        buttons.setSpacing(1)
        self.setLayout(row((self.text, 1), buttons))


class MessageList(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.messages: list[Message] = []
        self._said: object = None
        self.setLayout(column())

    def show_all(self, said: list[tuple[str, str, Actions]]) -> None:
        """Each is the arguments of a `Message`. Equal ones stay, so that nothing flickers."""
        if (key := [(text, tip, list(actions)) for text, tip, actions in said]) == self._said:
            return
        for old in self.messages:
            old.hide()
            old.deleteLater()
        self._said, self.messages = key, [Message(*one) for one in said]
        for message in self.messages:
            self.layout().addWidget(message)
        self.setVisible(bool(said))


class VerdictPanel(QWidget):
    def __init__(self, session: Session, remedies: Remedies, show_all: Callable[[], None]) -> None:
        super().__init__()
        self._session, self._remedies, self._show_all = session, remedies, show_all
        self.text = QLabel(wordWrap=True, toolTip="The figures and the checks are under Results")
        self.text.setTextFormat(Qt.TextFormat.RichText)
        self.text.linkActivated.connect(lambda _: show_all())
        self.warnings = MessageList()
        self.setLayout(column(self.text, self.warnings))
        self.layout().setSpacing(2)
        session.results_changed.connect(self._show)
        self.hide()

    def _show(self) -> None:
        self.setVisible(self._session.overview is not None)
        if not self._session.overview:
            return
        verdict = verdict_of(self._session.overview)
        fit = escape(verdict.fit)
        if verdict.level:
            mark, colour = _MARKS[verdict.level]
            fit = f'<b style="color:{colour}">{mark}&nbsp;{fit.replace(" ", "&nbsp;", 2)}</b>'
        fit = f'<a href="notes">{fit}</a>' if verdict.level == Level.USABLE else fit
        self.text.setText(f"{escape(verdict.found)} {fit}")
        most, said = 1 + (self.window().height() >= _ROOM_FOR_TWO), []
        # A doubt about the file comes first, as it may be the cause of the rest.
        doubts = self._session.recording.tracks.doubts if self._session.recording else ()
        gravest = sorted(verdict.warnings, key=lambda text: not any(d.text in text for d in doubts))
        for warning in gravest[:most]:
            advice = advice_of(warning)
            otherwise = {"What to do": self._show_all} if advice.rest else {}
            said.append(
                (
                    f"⚠ {advice.finding}",
                    advice.rest or advice.finding,
                    self._remedies.of(warning) or otherwise,
                )
            )
        self.warnings.show_all(said)


class NotesPage(Panel):
    """All the warnings with their advice, and then the notes."""

    def __init__(self, session: Session, remedies: Remedies) -> None:
        super().__init__()
        self._session, self._remedies = session, remedies
        self.warnings, self.notes = MessageList(), MessageList()
        self._titles = heading("Warnings: these could change a conclusion"), heading("Notes")
        self.setLayout(column(self._titles[0], self.warnings, self._titles[1], self.notes, None))
        for messages in (self.warnings, self.notes):
            messages.layout().setSpacing(8)
        session.results_changed.connect(self.invalidate)

    def redraw(self) -> None:
        overview = self._session.overview
        said = (verdict_of(overview).warnings, overview.notes) if overview else ([], [])
        for title, messages, texts in zip(
            self._titles, (self.warnings, self.notes), said, strict=True
        ):
            parts = ((advice_of(text), self._remedies.of(text)) for text in texts)
            messages.show_all([(f"{a.finding} {a.rest}".strip(), a.finding, do) for a, do in parts])
            title.setVisible(bool(texts))
