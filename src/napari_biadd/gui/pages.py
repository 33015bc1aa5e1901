"""Tabs, and the pages within a tab."""

from qtpy.QtCore import QSize
from qtpy.QtWidgets import QScrollArea, QStackedWidget, QTabBar, QWidget

from napari_biadd.gui.widgets import column


class Pages(QWidget):
    def __init__(
        self, pages: dict[str, tuple[str, QWidget]], between: QWidget | None = None
    ) -> None:
        """By their titles, each one's tip and its widget. `between` lies under the titles."""
        super().__init__()
        self.bar, self._stack = QTabBar(), QStackedWidget()
        self.bar.setDrawBase(False)
        self.bar.setStyleSheet("QTabBar::tab { padding: 3px 4px; min-width: 0; }")
        for title, (tip, page) in pages.items():
            self.bar.setTabToolTip(self.bar.addTab(title), tip)
            self._stack.addWidget(page)
        self.bar.currentChanged.connect(self._stack.setCurrentIndex)
        self.setLayout(column(self.bar, *([(between, 4)] if between else []), (self._stack, 5)))

    def sizeHint(self) -> QSize:
        """The pages take the height that is left, however much they would like."""
        return self.minimumSizeHint()

    def hasHeightForWidth(self) -> bool:
        return False

    def show_page_of(self, widget: QWidget) -> None:
        for place in range(self._stack.count()):
            if self._stack.widget(place).isAncestorOf(widget):
                self.bar.setCurrentIndex(place)


def reveal(widget: QWidget) -> None:
    """Turn to its page in every set of pages around it, and scroll it into view."""
    parent = widget.parentWidget()
    while parent:
        if isinstance(parent, Pages):
            parent.show_page_of(widget)
        elif isinstance(parent, QScrollArea):
            parent.ensureWidgetVisible(widget)
        parent = parent.parentWidget()
