"""Each state's kind of motion, and what the user knows about the states."""

from functools import partial

from qtpy.QtWidgets import QGridLayout

from napari_biadd.data.kinds import CHOICES
from napari_biadd.data.settings import MOST_STATES
from napari_biadd.gui.panels.forms import SettingsForm
from napari_biadd.gui.session import Session
from napari_biadd.gui.widgets import Panel, column, combo, heading, label
from napari_biadd.results import display

_OPTIONS = ("auto", *CHOICES)
_TIP = (
    "Auto lets the data decide. Confined is a round compartment, rod a bacterium, and directed a "
    "motor. A power law is Brownian, sub- or superdiffusive."
)


class KindsPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        states = range(MOST_STATES)
        self.names, self.reasons = [label(wrap=False) for _ in states], [label() for _ in states]
        self.choices = [combo(_OPTIONS, _TIP, partial(self._choose, state)) for state in states]
        grid = QGridLayout()
        grid.setColumnStretch(2, 1)
        for state in states:
            self.choices[state].setMinimumContentsLength(8)
            for place, cells in enumerate((self.names, self.choices, self.reasons)):
                grid.addWidget(cells[state], state, place)
        self.known = SettingsForm(session, "states", without=("kinds",))
        self.known.edits["hold"].native.setPlaceholderText("as in 1:alpha=1, 1:D_um2_s=3")
        self.known.edits["forbid"].native.setPlaceholderText("from:to, as in 0:2, 2:0")
        self.setLayout(column(heading("Kinds of motion"), grid, self.known.layout))
        session.results_changed.connect(self.invalidate)
        session.settings_changed.connect(self.invalidate)

    def redraw(self) -> None:
        overview, constraints = self._session.overview, self._session.project.settings.constraints
        rows = display.kinds(overview).to_numpy() if overview else []
        for state, cells in enumerate(zip(self.names, self.choices, self.reasons, strict=True)):
            for cell in cells:
                cell.setVisible(state < len(rows))
            if state < len(rows):
                self.names[state].setText(rows[state][0])
                self.reasons[state].setText(rows[state][1])
                self.choices[state].setCurrentText(constraints.kind_of(state) or _OPTIONS[0])

    def _choose(self, state: int, index: int) -> None:
        project = self._session.project
        word = _OPTIONS[index] if index else None
        kinds = project.settings.constraints.with_kind(state, word, project.k).kinds
        self._session.set_settings(kinds=",".join(map(str, kinds)))
