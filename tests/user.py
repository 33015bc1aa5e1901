"""A user at a real viewer: mouse, keys, and patience."""

import time

import numpy as np
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QTabBar

LEFT, NO_KEYS = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier


def pause(seconds=0.03):
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        QApplication.processEvents()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        time.sleep(0.01)


def settle(dock, limit=180):
    end = time.monotonic() + limit
    pause(0.06)
    while (
        dock.session.busy
        or dock.layers.pending
        or dock.clusters.later.isActive()
        or dock.regions.is_waiting
    ):
        assert time.monotonic() < end, "the dock is still busy"
        pause()
    pause()


def click(widget, at=None):
    assert widget.isVisible() and widget.isEnabled()
    QTest.mouseClick(widget, LEFT, NO_KEYS, at or widget.rect().center())
    pause()


def _move(widget, at, buttons):
    where = QPointF(at), QPointF(widget.mapToGlobal(at))
    event = QMouseEvent(QEvent.Type.MouseMove, *where, Qt.MouseButton.NoButton, buttons, NO_KEYS)
    QApplication.sendEvent(widget, event)
    pause()


def drag(widget, *places):
    point_at(widget, places[0])
    QTest.mousePress(widget, LEFT, NO_KEYS, places[0])
    for at in places[1:]:
        _move(widget, at, LEFT)
    QTest.mouseRelease(widget, LEFT, NO_KEYS, places[-1])
    pause()


def press(widget, key, modifier=NO_KEYS):
    widget.setFocus()
    pause()
    QTest.keyClick(widget, getattr(Qt.Key, f"Key_{key}"), modifier)
    pause()


def type_into(edit, text):
    edit.selectAll()
    press(edit, "Delete")
    QTest.keyClicks(edit, text)
    press(edit, "Return")


def choose(combo, index):
    """With the arrow keys."""
    while combo.currentIndex() != index:
        press(combo, "Down" if index > combo.currentIndex() else "Up")


def pick(button, text):
    menu = button.menu()
    menu.popup(button.mapToGlobal(QPoint(0, button.height())))
    pause()
    (action,) = (action for action in menu.actions() if action.text().startswith(text))
    click(menu, menu.actionGeometry(action).center())


def tab(dock, *titles):
    """Click a tab, and then one of its pages."""
    for title in titles:
        ((bar, index),) = (
            (bar, index)
            for bar in dock.findChildren(QTabBar)
            for index in range(bar.count())
            if bar.isVisible() and bar.tabText(index) == title
        )
        click(bar, bar.tabRect(index).center())


def visit_all_pages(dock):
    """Yields at each."""
    for index in range(dock.tabs.bar.count()):
        tab(dock, dock.tabs.bar.tabText(index))
        yield
        for bar in dock.tabs.findChildren(QTabBar):
            for page in range(bar.count() if bar.isVisible() and bar is not dock.tabs.bar else 0):
                tab(dock, bar.tabText(page))
                yield


def cell(table, row, column):
    return table.viewport(), table.visualRect(table.model().index(row, column)).center()


def double_click_cell(table, row, column):
    """The editor that opens, or None. The program runs on between the two clicks."""
    click(*cell(table, row, column))
    QTest.mouseDClick(table.viewport(), LEFT, NO_KEYS, cell(table, row, column)[1])
    pause()
    return table.indexWidget(table.model().index(row, column))


def type_in_cell(table, row, column, text):
    """Qt closes an editor whenever its window loses the focus, and a user then clicks again."""
    type_into(double_click_cell(table, row, column) or double_click_cell(table, row, column), text)


def rows_of(table):
    model = table.model()
    places = range(model.rowCount()), range(model.columnCount())
    return [[model.index(row, column).data() for column in places[1]] for row in places[0]]


def point_at(widget, at):
    _move(widget, at, Qt.MouseButton.NoButton)


def on_plot(view, x, y):
    return view.canvas.mapFromScene(view.box.mapViewToScene(QPointF(float(x), float(y))))


def canvas_of(viewer):
    return viewer.window._qt_viewer.canvas.native


def on_canvas(viewer, row, column):
    canvas = canvas_of(viewer)
    down, right = (
        np.array([row, column]) - viewer.scene.camera.center[-2:]
    ) * viewer.scene.camera.zoom
    return QPoint(round(canvas.width() / 2 + right), round(canvas.height() / 2 + down))
