"""A message in its parts, so that the command, the report and the dock all say it from one text.

Its first sentence is the finding, and stands alone. The rest says what to do, and names each
remedy in one of three ways, of which the dock makes a button:

    (--exposure)                    a setting that the user should enter
    (--k 3)                         a setting with its value
    See the plot "Track lengths"    a plot, by its title
"""

import re
from typing import NamedTuple

from napari_biadd.data.settings import DECLARED, Setting, Settings

_BY_FLAG = {setting.flag: setting for setting in DECLARED.values()}
_FIRST_SENTENCE = re.compile(r"(.+?[.?!])(?:\s+(?=[A-Z])(.*))?$", re.S)
_FLAGS = re.compile(r"\s*\((--[^()]*)\)")
_PLOT = re.compile(r'See the plot "([^"]+)"')
_ONLY_FOR_THE_COMMAND = re.compile(r"(?<=\.) (?:(?!\. ).)* --[a-z].*?\.(?= |$)| \(biadd track\)")
"""A later sentence that still has a flag in it."""
_TITLES = {
    "k": "Try k = {}",
    "corrections": "Put it back",
    "artefacts": "Keep them",
    "frames": "Use frames {}",
    "pairing": "Don't pair",
}
"""Of the buttons that set a value."""


class Remedy(NamedTuple):
    title: str
    setting: str = ""
    value: str = ""
    """Empty where the user has to enter it."""
    plot: str = ""


class Advice(NamedTuple):
    finding: str
    rest: str
    """Like the finding, without flags."""
    remedies: list[Remedy]


def advice_of(message: str) -> Advice:
    remedies = [Remedy("Show the plot", plot=title) for title in _PLOT.findall(message)]
    for setting, value in _settings_named(message):
        name = re.sub(r" \(.*", "", setting.label).lower()
        title = _TITLES.get(setting.name, f"Set {name} to {{}}") if value else f"Enter {name}"
        remedies.append(Remedy(title.format(value), setting.name, value))
    plain = without_flags(message)
    parts = _FIRST_SENTENCE.match(plain)
    finding, rest = parts.groups("") if parts else (plain, "")
    return Advice(finding, rest, remedies)


def without_flags(message: str) -> str:
    """For the dock, which has fields and buttons where the command has flags."""
    return _ONLY_FOR_THE_COMMAND.sub("", _FLAGS.sub("", message))


def is_answered(message: str, settings: Settings) -> bool:
    """Whether it asks for settings, and the user has given them all."""
    asked = [setting for setting, value in _settings_named(message) if not value]
    return bool(asked) and all(getattr(settings, one.name) != one.default for one in asked)


def _settings_named(message: str) -> list[tuple[Setting, str]]:
    flags = (flag.partition(" ") for found in _FLAGS.findall(message) for flag in found.split(", "))
    return [(_BY_FLAG[flag], value) for flag, _, value in flags if flag in _BY_FLAG]
