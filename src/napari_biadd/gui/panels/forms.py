"""The fields of the settings, made by magicgui from their declarations."""

from typing import Any, Protocol

from magicgui.widgets import ComboBox, LineEdit

from napari_biadd.data.setting_kinds import Choice
from napari_biadd.data.settings import Group, Setting, Settings, settings_in
from napari_biadd.gui.widgets import form


class _Holder(Protocol):
    """The session, or a draft."""

    settings_changed: Any

    @property
    def settings(self) -> Settings: ...

    def set_settings(self, **changes: Any) -> None: ...


class SettingsForm:
    """One group of settings. Text takes effect on Enter, or on leaving its field."""

    def __init__(self, holder: _Holder, group: Group, without: tuple[str, ...] = ()) -> None:
        self._holder = holder
        self._settings = [setting for setting in settings_in(group) if setting.name not in without]
        self.edits = {setting.name: self._field(setting) for setting in self._settings}
        self.layout = form(self.edits.values())
        holder.settings_changed.connect(self._show)
        self._show()

    def _field(self, setting: Setting) -> Any:
        about = {"name": setting.name, "label": setting.label, "tooltip": setting.meaning}
        if isinstance(setting.kind, Choice):
            choices = [
                (option, option) for option in setting.kind.options if option != setting.default
            ]
            box = ComboBox(choices=[(setting.default_text, ""), *choices], **about)
            box.native.setObjectName(setting.name)
            box.changed.connect(lambda text: self._set(setting, text))
            return box
        edit = LineEdit(**about)
        edit.native.setObjectName(setting.name)
        edit.native.setPlaceholderText(setting.default_text)
        edit.native.editingFinished.connect(lambda: self._commit(setting))
        return edit

    def _show(self) -> None:
        for setting in self._settings:
            widget = self.edits[setting.name]
            value = getattr(self._holder.settings, setting.name)
            if isinstance(widget, ComboBox):
                with widget.changed.blocked():
                    widget.value = "" if value == setting.default else value
            elif not widget.native.isModified():
                widget.value = "" if value is None else setting.kind.text(value)

    def _commit(self, setting: Setting) -> None:
        edit = self.edits[setting.name]
        if edit.native.isModified():
            edit.native.setModified(False)
            self._set(setting, edit.value.strip())

    def _set(self, setting: Setting, text: str) -> None:
        self._holder.set_settings(**{setting.name: text or setting.default})
