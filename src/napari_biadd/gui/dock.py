"""The dock: load, λ, k and export on top, and the rest one click away."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import napari
from napari.layers import Image, Tracks
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import QMenu, QSizePolicy, QStackedWidget, QWidget

from napari_biadd.data import sample
from napari_biadd.gui.arrivals import Arrivals
from napari_biadd.gui.corrections import Corrections
from napari_biadd.gui.drops import ViewerDrops, dropped_paths
from napari_biadd.gui.finding import Finding
from napari_biadd.gui.intake import Intake
from napari_biadd.gui.layer_data import OWNER_KEY
from napari_biadd.gui.opening import Opening
from napari_biadd.gui.pages import Pages, reveal
from napari_biadd.gui.panels import scales
from napari_biadd.gui.panels.clusters import ClusterPanel
from napari_biadd.gui.panels.controls import Controls
from napari_biadd.gui.panels.course import CoursePage
from napari_biadd.gui.panels.file_bar import FileBar
from napari_biadd.gui.panels.finder import FinderPanel
from napari_biadd.gui.panels.notices import Notices, Status
from napari_biadd.gui.panels.regions import RegionsPage
from napari_biadd.gui.panels.residence import ResidencePage
from napari_biadd.gui.panels.results import PLOTS, PlotsPage, TablePage, TriedPage
from napari_biadd.gui.panels.settings import FiltersPage, MicroscopePage, ModelPage
from napari_biadd.gui.panels.signal import SignalPanel
from napari_biadd.gui.panels.study import ComparePage, ConditionsPage, FilesPage
from napari_biadd.gui.panels.tracks import TracksPanel
from napari_biadd.gui.panels.verdict import NotesPage, VerdictPanel
from napari_biadd.gui.panels.view import ViewPanel
from napari_biadd.gui.plot_view import PlotView
from napari_biadd.gui.remedies import Remedies
from napari_biadd.gui.removal import RemovalGuard
from napari_biadd.gui.saving import Saving
from napari_biadd.gui.session import Session
from napari_biadd.gui.stalls import forestall
from napari_biadd.gui.track_layers import TrackLayers
from napari_biadd.gui.veil import Veil
from napari_biadd.gui.video_view import VideoView
from napari_biadd.gui.widgets import button, column, row, scrolling
from napari_biadd.results.plots.catalogue import CATALOGUE
from napari_biadd.run.compiling import compile_ahead

_LOWEST_TABS = 340
"""Pixels, in which both plots can still be read."""
_WITH_SIGNAL = 2  # The first tabs keep the signal in view.


class Dock(QWidget):
    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__()
        compile_ahead(tracker=True)
        # napari hands plugins a proxy, through which layers can't be told apart by identity.
        self.viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        forestall(viewer)
        self.session = session = Session(self)
        self._guard = RemovalGuard(self, viewer)
        self.video = VideoView(viewer, session)
        self.layers = TrackLayers(viewer, session, self.video)
        self.corrections = Corrections(session)
        self.saving = Saving(self, session, self.video, self.layers)
        intake = Intake(self, viewer, session, self.video, self.saving)
        self.opening = Opening(self, session, self.video, self.saving, intake)
        self.arrivals = Arrivals(viewer, session, self.video, intake, self.opening.open)
        self.finding = Finding(viewer, session, self.video, self.opening)
        intake.changed.connect(self.corrections.forget)
        intake.changed.connect(self.finding.end)

        remedies = Remedies(session, self.opening, self.show_plot, self._enter, self.finding.begin)
        self.scales = scales.ScalesForm(session)
        self.saving.project_opened.connect(self.scales.ask)
        self.file_bar = FileBar(session, self.scales.edit)
        self.notices = Notices(
            session, self.video, self.opening, self.saving, self.finding, remedies
        )
        self.finder = FinderPanel(viewer, self.finding, self.video)
        self.verdict = VerdictPanel(session, remedies, lambda: reveal(self.notes))
        self.controls, self.status = Controls(session), Status(session, lambda: reveal(self.notes))
        self.tracks = TracksPanel(session, self.corrections)
        self.signal = SignalPanel(viewer, session, self.layers, self.corrections, self.tracks.order)
        self.clusters = ClusterPanel(viewer, session)
        self.table, self.tried = TablePage(session), TriedPage(session)
        self.course, self.plots = CoursePage(viewer, session), PlotsPage(viewer, session)
        self.course.frame_picked.connect(self.layers.show_frame)
        self.residence = ResidencePage(viewer, session)
        self.notes = NotesPage(session, remedies)
        self.files, self.conditions = FilesPage(session, self.opening), ConditionsPage(session)
        self.compare = ComparePage(viewer, session)
        self.microscope, self.model = MicroscopePage(session), ModelPage(session, self.opening)
        self.regions = RegionsPage(
            viewer, session, self.layers, self.corrections, self.opening.intake.split_into_cells
        )
        self.opening.mask_given.connect(self.regions.open_mask)
        self.filters = FiltersPage(session)
        self.view = ViewPanel(session, self.layers, self.saving)
        self._lay_out()
        figures = self.verdict, self.controls.counts, self.clusters, self.tracks.table, self.table
        plots = self.plots.view, self.course.view, self.residence, self.compare, self.regions.table
        self.veils = [Veil(widget, viewer, session) for widget in (*figures, *plots)]
        for plot in self.findChildren(PlotView):
            plot.save_requested.connect(self.saving.save_plot)
        self._bind_keys()
        self.setAcceptDrops(True)
        self._drops = ViewerDrops(self, self.open)
        layers, recovery = self.layers, self.saving.recovery
        self.destroyed.connect(lambda: layers.detach())
        self.destroyed.connect(lambda: recovery.release())

    def open(self, paths: Sequence[Path | str]) -> None:
        self.opening.open([Path(path) for path in paths])

    def show_plot(self, title: str) -> None:
        """One that a warning names."""
        if title in PLOTS:
            self.plots.choice.setCurrentText(title)
            self.plots.invalidate()
        pages = {"Plots": self.plots, "Residence": self.residence, "Compare": self.compare}
        reveal(pages.get(CATALOGUE[title].page if title in CATALOGUE else "", self.course))

    def sizeHint(self) -> QSize:
        return QSize(470, 620)

    def dragEnterEvent(self, event: Any) -> None:
        if dropped_paths(event):
            event.acceptProposedAction()

    def dropEvent(self, event: Any) -> None:
        self.open(dropped_paths(event))
        event.acceptProposedAction()

    def _lay_out(self) -> None:
        open_tip = "Open tracks, a video, a sample sheet or a saved study. Or drop them here."
        self.open_button = button("Open…", open_tip, self.opening.ask)
        self.layers_button = button("Use layer", "Use tracks or a video that are open in napari")
        self.layers_button.setMenu(layers_menu := QMenu(self))
        layers_menu.aboutToShow.connect(self._list_layers)
        export_tip = "Write the CSV tables, the figures and the report to a folder"
        self.export_button = button("Export…", export_tip, self.saving.export)
        self.more_button = button("More", "Save the study, open a folder, copy the command")
        self.more_button.setMenu(menu := QMenu(self))
        menu.setToolTipsVisible(True)
        for text, tip, action in (
            (
                "Save study…",
                "Keep tracks, results and corrections in one file",
                self.saving.save_study,
            ),
            ("Copy as command", "The line that repeats this analysis", self.saving.copy_command),
            (
                "Open folder…",
                "Analyse all its tracks or videos as one study",
                self.opening.ask_folder,
            ),
            ("Find tracks…", "Find and link the spots of the video on show", self.finding.begin),
            ("Open the sample", "Simulated molecules that bind and unbind", self._open_sample),
        ):
            menu.addAction(text, lambda action=action: action()).setToolTip(tip)

        self.tabs = self._tabs()
        self.tabs.bar.currentChanged.connect(self._tab_changed)
        self.tabs.setMinimumHeight(_LOWEST_TABS)
        buttons = self.open_button, self.layers_button, self.export_button, self.more_button
        analysis, body = QWidget(), QStackedWidget()
        analysis.setLayout(column(self.verdict, self.controls, (self.tabs, 1)))
        # Under banners, it scrolls rather than grow the window.
        body.addWidget(scrolling(analysis))
        body.addWidget(self.finder)
        self.finding.changed.connect(lambda: body.setCurrentIndex(int(self.finding.active)))
        top = row(*buttons), self.file_bar, self.scales, self.notices
        self.setLayout(column(*top, (body, 1), self.status))
        self.layout().setContentsMargins(4, 2, 4, 2)
        self.setMinimumWidth(440)
        # Or napari adds a spacer below, which takes more of the height with each dock that opens.
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def _tabs(self) -> Pages:
        """The first is all that most users need. Then what can be read, and what can be set."""
        results = {
            "Table": (
                "Each state's values, and the switching between states",
                scrolling(self.table),
            ),
            "Tried": ("The fits that you have tried, side by side", self.tried),
            "Plots": (
                "The spectrum of D, jumps, MSD, survival and angles, by condition",
                scrolling(self.plots),
            ),
            "Time": (
                "Occupancy and rates along the movie, and around an event",
                scrolling(self.course),
            ),
            "Residence": ("How long molecules stay bound", scrolling(self.residence)),
            "Notes": ("All the warnings and notes", scrolling(self.notes)),
        }
        study = {
            "Files": ("Add files or take one out, and give their conditions and times", self.files),
            "Conditions": ("Their order, the control, and the unit of the tests", self.conditions),
            "Compare": ("The conditions side by side", scrolling(self.compare)),
        }
        settings = {
            "Microscope": ("Focal depth, noise, and the corrections", scrolling(self.microscope)),
            "Model": ("Walls and motors, known values, and saved models", scrolling(self.model)),
            "Filters": ("Leave out tracks by their length, or frames", scrolling(self.filters)),
            "Display": ("Colours, names, pictures and the overlay", scrolling(self.view)),
        }
        tabs: dict[str, tuple[str, QWidget]] = {
            "States": ("The selected track's signal, and all segments by α and K", self.clusters),
            "Tracks": ("Sort through the tracks, and correct them", self.tracks),
            "Results": (
                "The figures, the fits that you have tried, and their checks",
                Pages(results),
            ),
            "Regions": (
                "Where in the cell: masks, drawn regions and maps",
                scrolling(self.regions),
            ),
            "Study": ("The files, their conditions, and comparisons", Pages(study)),
            "Settings": ("All that the defaults settle for you", Pages(settings)),
        }
        return Pages(tabs, between=self.signal)

    def _enter(self, setting: str) -> None:
        if setting in scales.NAMES:
            self.scales.edit(setting)
        elif field := self.tabs.findChild(QWidget, setting):
            reveal(field)
            field.setFocus()
        else:  # The tracker's.
            self.finding.begin()

    def _tab_changed(self, index: int) -> None:
        self.signal.setVisible(index < _WITH_SIGNAL)
        self.signal.set_correcting(index == 1)

    def _open_sample(self) -> None:
        self.open([sample.video_path(), sample.tracks_path()])

    def _list_layers(self) -> None:
        menu = self.layers_button.menu()
        menu.clear()
        for layer in self.viewer.layers:
            if isinstance(layer, Image | Tracks) and OWNER_KEY not in layer.metadata:
                kind = "Video" if isinstance(layer, Image) else "Tracks"
                text = f"{kind}: {layer.name}".replace("&", "&&")
                menu.addAction(text, lambda layer=layer: self.arrivals.use_layer(layer))
        if menu.isEmpty():
            menu.addAction("No Image or Tracks layer is open").setEnabled(False)

    def _bind_keys(self) -> None:
        anywhere: dict[str, Callable[[], None]] = {
            "PgUp": lambda: self.signal.step_track(-1),
            "PgDown": lambda: self.signal.step_track(1),
            ",": lambda: self.signal.step_changepoint(-1),
            ".": lambda: self.signal.step_changepoint(1),
        }
        for key, action in anywhere.items():
            QShortcut(QKeySequence(key), self).activated.connect(action)
        # Outside the dock, these keys belong to napari's Labels layer.
        for key, action in (
            ("Ctrl+Z", self.corrections.undo),
            ("Ctrl+Shift+Z", self.corrections.redo),
        ):
            shortcut = QShortcut(QKeySequence(key), self)
            shortcut.setContext(Qt.ShortcutContext.WidgetWithChildrenShortcut)
            shortcut.activated.connect(action)
