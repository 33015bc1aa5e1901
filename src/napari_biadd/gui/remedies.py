"""What the buttons beside a warning do."""

from collections.abc import Callable
from functools import partial

from napari_biadd.data.settings import DECLARED
from napari_biadd.gui.opening import Opening
from napari_biadd.gui.session import Session
from napari_biadd.results.advice import Remedy, advice_of

Actions = dict[str, Callable[[], None]]
"""By the titles of their buttons."""


class Remedies:
    def __init__(
        self,
        session: Session,
        opening: Opening,
        show_plot: Callable[[str], None],
        enter: Callable[[str], None],
        find_anew: Callable[..., None],
    ) -> None:
        """`enter` takes the user to the field of a setting, and `find_anew` to the tracker."""
        self._session, self._opening = session, opening
        self._show_plot, self._enter, self._find_anew = show_plot, enter, find_anew

    def of(self, message: str) -> Actions:
        """Those that change something come first."""
        named = sorted(advice_of(message).remedies, key=lambda remedy: bool(remedy.plot))
        return self._of_the_reading(message) | {
            r.title: partial(self._take, r, message) for r in named
        }

    def _of_the_reading(self, message: str) -> Actions:
        recording, opening = self._session.recording, self._opening
        doubts = recording.tracks.doubts if recording and opening.can_read_again else ()
        actions: Actions = {}
        for doubt in (one for one in doubts if one.text in message):
            actions |= {t: partial(opening.read_again, c) for t, c in doubt.remedies.items()}
            if doubt.preview:
                actions["Check…"] = partial(opening.check_columns, doubt.preview)
        return actions

    def _take(self, remedy: Remedy, message: str) -> None:
        if remedy.plot:
            for index, recording in enumerate(self._session.project.recordings):
                if message.startswith(tuple(recording.name + end for end in (":", ",", " and "))):
                    self._session.show_recording(index)
            self._show_plot(remedy.plot)
        elif not remedy.value:
            self._enter(remedy.setting)
        elif DECLARED[remedy.setting].group == "tracking":
            self._find_anew(**{remedy.setting: remedy.value})
        elif remedy.setting == "corrections":  # The others stay as the user has them.
            name = remedy.value.removeprefix("no-")
            self._session.set_settings(
                corrections=self._session.settings.wanted.with_mode(name, "off").text
            )
        else:
            self._session.set_settings(**{remedy.setting: remedy.value})
