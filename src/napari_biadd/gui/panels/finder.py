"""Find tracks: one slider, and the spots that it gives on the frame on show."""

from typing import Any

import numpy as np
from napari.layers import Labels, Shapes
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QCheckBox, QSlider, QWidget

from napari_biadd.data.settings import DECLARED
from napari_biadd.data.words import counted, listed
from napari_biadd.gui.finding import Finding
from napari_biadd.gui.layer_data import OWNER_KEY
from napari_biadd.gui.panels.forms import SettingsForm
from napari_biadd.gui.video_view import VideoView
from napari_biadd.gui.widgets import button, column, combo, heading, label, row
from napari_biadd.results.advice import without_flags

_NOTCHES = 4
"""Of the slider, in each factor of ten in the rate of false spots."""
_POWERS = (-6, 3)


class FinderPanel(QWidget):
    def __init__(self, viewer: Any, finding: Finding, video: VideoView) -> None:
        super().__init__()
        self._viewer, self._finding, self._video = viewer, finding, video
        self._regions: list[Any] = []
        tip = DECLARED["false_spots"].meaning
        self.title, self.found, self.chance = heading(""), label(), label(tip=tip)
        self.title.setWordWrap(True)
        self.slider = QSlider(Qt.Orientation.Horizontal, toolTip=tip, pageStep=_NOTCHES)
        self.slider.setRange(*(_NOTCHES * power for power in _POWERS))
        self.slider.valueChanged.connect(
            lambda notch: finding.set_settings(false_spots=float(f"{10 ** (notch / _NOTCHES):.2g}"))
        )
        self.channel = combo(
            [], DECLARED["channel"].meaning, lambda at: finding.set_settings(channel=at or None)
        )
        self.region = combo(
            [],
            "Keep only the spots inside a Shapes or Labels layer. Draw one in napari",
            lambda index: finding.limit_to(self._regions[index]),
        )
        self.form = SettingsForm(finding, "tracking", without=("false_spots", "channel"))
        options = QWidget()
        options.setLayout(self.form.layout)
        options.hide()
        self.more = QCheckBox("More options", toolTip="These are found from the video unless set")
        self.more.toggled.connect(options.setVisible)
        self.run = button("Find tracks", "Find the spots of all frames, and link them", finding.run)
        self.back = button("Close", "Go back without finding tracks", finding.end)
        self._channel_label = label("Channel", wrap=False)
        self.setLayout(
            column(
                self.title,
                self.found,
                row(self._channel_label, (self.channel, 1)),
                row(label("Sensitivity", tip, wrap=False), (self.slider, 1)),
                self.chance,
                row(label("Inside", wrap=False), (self.region, 1)),
                self.more,
                options,
                row((self.run, 2), (self.back, 1)),
                None,
            )
        )
        self.layout().setSpacing(8)
        finding.changed.connect(self._show)
        viewer.layers.events.inserted.connect(self._list_regions)
        viewer.layers.events.removed.connect(self._list_regions)

    def _show(self) -> None:
        finding, video = self._finding, self._video
        if not finding.active:
            return
        settings, count = finding.settings, len(finding.videos)
        self.title.setText(f"Find tracks in {video.name}")
        self.run.setText(f"Find tracks in {counted(count, 'video')}" if count else "Find tracks")
        if not self.slider.isSliderDown():
            with QSignalBlocker(self.slider):
                self.slider.setValue(round(_NOTCHES * np.log10(settings.false_spots)))
        channels = len(video.channels)
        if self.channel.count() != channels + 1:
            self.channel.clear()
            self.channel.addItems(["Choose…", *map(str, range(1, channels + 1))])
        self.channel.setCurrentIndex(min(settings.channel or 0, channels))
        for widget in (self.channel, self._channel_label):
            widget.setVisible(channels > 1 or settings.channel is not None)
        for widget in (self.slider, self.run):
            widget.setEnabled(finding.can_run)
        self.region.setEnabled(finding.can_run and not count)
        self._list_regions()
        self._describe()

    def _describe(self) -> None:
        finding = self._finding
        if finding.problem or not (shown := finding.shown):
            waiting = "Measuring the background, the camera and the spots…"
            self.found.setText(without_flags(finding.problem) or waiting)
            self.chance.setText("")
            return
        spots = counted(shown.spots, "dark spot" if shown.are_dark else "spot")
        width = f", about {shown.width:.1f} px wide (σ)" if shown.spots else ""
        flaws = f" The search allows for {listed(shown.allowed_for)}." * bool(shown.allowed_for)
        self.found.setText(
            f"{spots} in frame {shown.page}{width}. Move through the video to check.{flaws}"
        )
        if shown.by_chance >= 1:
            spots = counted(round(shown.by_chance), "false spot")
            self.chance.setText(f"Noise may give {spots} in each frame.")
        elif shown.by_chance:
            frames = counted(int(float(f"{1 / shown.by_chance:.1g}")), "frame")
            self.chance.setText(f"Noise may give one false spot in {frames}.")
        else:
            self.chance.setText("Draw the region over the video.")

    def _list_regions(self, _: object = None) -> None:
        layers = [
            layer
            for layer in self._viewer.layers
            if isinstance(layer, Labels | Shapes) and OWNER_KEY not in layer.metadata
        ]
        if (regions := [None, *layers]) != self._regions:
            self._regions = regions
            self.region.clear()
            self.region.addItems(["The whole field", *(layer.name for layer in layers)])
        chosen = self._finding.region
        self.region.setCurrentIndex(regions.index(chosen) if chosen in regions else 0)
