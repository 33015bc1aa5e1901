"""A DataFrame in a grid that scrolls, sorts, and can be typed into."""

from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt, QTimer, Signal
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView, QWidget

from napari_biadd.results.display import number

_ROW_HEIGHT = 21
_WIDEST_LABEL = 110
"""Pixels. A wider column would push the others out of view."""


class _TableModel(QAbstractTableModel):
    """A DataFrame's columns as arrays, sorted without touching a row in Python."""

    edited = Signal(int, str, str)

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.names: list[str] = []
        self.columns: list[Any] = []
        self.order = np.empty(0, int)
        self.editable: tuple[str, ...] = ()
        self._sorting = -1, Qt.SortOrder.AscendingOrder

    def set_table(self, table: pd.DataFrame) -> None:
        """New values in the same cells don't reset the view, which would drop a double click."""
        names = [str(name) for name in table.columns]
        has_same_cells = (names, len(table)) == (self.names, len(self.order))
        self.names = names
        self.columns = [table.iloc[:, place].array for place in range(table.shape[1])]
        if has_same_cells and self._sorting[0] < 0:
            self.dataChanged.emit(self.index(0, 0), self.index(len(table) - 1, len(names) - 1))
        else:
            self.sort(*self._sorting)

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        self._sorting = column, order
        self.beginResetModel()
        self.order = np.arange(len(self.columns[0]) if self.columns else 0)
        if 0 <= column < len(self.columns):
            ascending = order == Qt.SortOrder.AscendingOrder
            values = pd.Series(self.columns[column]).sort_values(ascending=ascending, kind="stable")
            self.order = values.index.to_numpy()
        self.endResetModel()

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.order)

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.columns)

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> str | None:
        if role not in (Qt.ItemDataRole.DisplayRole, Qt.ItemDataRole.EditRole):
            return None
        value = self.columns[index.column()][self.order[index.row()]]
        return number(value) if isinstance(value, float) else str(value)

    def headerData(self, section: int, orientation: Any, role: int = 0) -> str | None:
        wanted = role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal
        return self.names[section] if wanted and section < len(self.names) else None

    def flags(self, index: QModelIndex) -> Any:
        flags = super().flags(index)
        editable = index.isValid() and self.names[index.column()] in self.editable
        return flags | Qt.ItemFlag.ItemIsEditable if editable else flags

    def setData(self, index: QModelIndex, value: Any, role: int = 0) -> bool:
        self.edited.emit(
            int(self.order[index.row()]), self.names[index.column()], str(value).strip()
        )
        return True


class TableView(QTableView):
    row_picked = Signal(int)
    """The user went to this row of the DataFrame."""

    def __init__(self, tip: str, sortable: bool = False) -> None:
        super().__init__()
        self.table = _TableModel(self)
        self.setModel(self.table)
        self.setToolTip(tip)
        self.setWordWrap(False)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(_ROW_HEIGHT)
        self.verticalHeader().setDefaultSectionSize(_ROW_HEIGHT)
        self.horizontalHeader().setResizeContentsPrecision(20)
        self.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.setSortingEnabled(sortable)
        self._current: int | None = None
        self._quiet = False
        self.selectionModel().currentRowChanged.connect(self._moved)
        self.table.modelReset.connect(self._reselect)

    def show_table(self, table: pd.DataFrame, fit_columns: bool = False) -> None:
        """Columns keep their widths while they are the same ones, unless `fit_columns`."""
        same_columns = self.table.names == list(table.columns)
        self.table.set_table(table)
        if fit_columns or not same_columns:
            self.horizontalHeader().setStretchLastSection(False)
            self.resizeColumnsToContents()
            self.horizontalHeader().setStretchLastSection(True)

    def let_the_first_column_yield(self) -> None:
        """It takes what the others leave, and its long names lose their middles."""
        header = self.horizontalHeader()
        header.setStretchLastSection(False)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        for place in range(1, header.count()):
            header.resizeSection(place, min(header.sectionSize(place), _WIDEST_LABEL))

    def pick(self, row: int) -> None:
        self._current = row
        self._reselect()

    def _reselect(self) -> None:
        if len(places := np.flatnonzero(self.table.order == self._current)):
            self._quiet = True
            self.selectRow(int(places[0]))
            self._quiet = False
            self.scrollTo(self.table.index(int(places[0]), 0))

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        QTimer.singleShot(0, self._reselect)  # Once it has its size.

    def _moved(self, current: QModelIndex) -> None:
        if current.isValid() and not self._quiet:
            self._current = int(self.table.order[current.row()])
            self.row_picked.emit(self._current)
