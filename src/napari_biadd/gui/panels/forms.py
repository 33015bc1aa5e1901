"""Fields for settings that may be left blank."""

from dataclasses import dataclass

from magicgui.widgets import LineEdit

from napari_biadd.errors import BiaddError
from napari_biadd.gui.session import Session
from napari_biadd.gui.widgets import form
from napari_biadd.settings import Settings, parse_windows


@dataclass(frozen=True)
class Field:
    name: str
    label: str
    blank: str
    tip: str


def _parse_number(text: str) -> float:
    return float(text.replace(",", "."))


class SettingsForm:
    """A setting takes effect on Enter, or on leaving its field."""

    def __init__(self, session: Session, *fields: Field) -> None:
        self._session = session
        self.edits = {f.name: LineEdit(name=f.name, label=f.label, tooltip=f.tip) for f in fields}
        for field in fields:
            native = self.edits[field.name].native
            native.setPlaceholderText(field.blank)
            native.editingFinished.connect(lambda name=field.name: self._commit(name))
        self.layout = form(self.edits.values())
        session.settings_changed.connect(self._show)
        self._show()

    def _show(self) -> None:
        for name, edit in self.edits.items():
            value = getattr(self._session.project.settings, name)
            if isinstance(value, tuple):
                whole_range = value == tuple(range(value[0], value[-1] + 1, 2))
                value = f"{value[0]}-{value[-1]}" if whole_range else ", ".join(map(str, value))
            if not edit.native.isModified():
                edit.value = "" if value is None else str(value)

    def _commit(self, name: str) -> None:
        edit = self.edits[name]
        if not edit.native.isModified():
            return
        edit.native.setModified(False)
        text = edit.value.strip()
        try:
            parse = parse_windows if name == "windows" else _parse_number
            value = parse(text) if text else getattr(Settings, name)
        except ValueError:
            self._session.error.emit(BiaddError(f"{edit.label}: {text!r} is not a number."))
            self._show()
            return
        self._session.set_settings(**{name: value})
