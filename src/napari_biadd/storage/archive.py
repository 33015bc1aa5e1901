"""The .biadd file: a zip of JSON, Parquet tables and plain arrays."""

import io
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from napari_biadd.analysis.model import Model
from napari_biadd.analysis.project import Project, Recording, StateStyle
from napari_biadd.data.decisions import Remarks
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import Settings
from napari_biadd.data.strict_json import to_json
from napari_biadd.io.writing.files import replacing
from napari_biadd.storage import migrations, model_file, schema
from napari_biadd.storage.members import Members, absolute_path, relative_path
from napari_biadd.storage.models import restore_model, store_model
from napari_biadd.storage.recordings import (
    restore_recording,
    restore_state_ref,
    store_recording,
    store_state_ref,
)

SUFFIX = ".biadd"
_BY_HAND = b"Saved from the dock"
"""The zip's comment."""


def save_project(
    project: Project, path: Path, overwrite: bool = False, by_hand: bool = False
) -> None:
    """A study that is saved `by_hand` holds choices that no command could make again."""
    with (
        replacing(path, project.all_inputs, overwrite, holds_no_handwork) as temporary,
        temporary.open("wb") as file,
    ):
        _write(project, file, path.absolute().parent, _BY_HAND * by_hand)


def is_study(path: Path) -> bool:
    """By its ending, or by its content if it was saved without that."""
    if path.suffix.lower() == SUFFIX:
        return True
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return "study.json" in archive.namelist()
    return False


def holds_no_handwork(path: Path) -> bool:
    """Whether it is a study that its command would give again. Corrections are saved unchanged,
    so no checksum could tell.
    """
    with suppress(BiaddError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        study = Archive(path).load()
        edits = (recording.edits for recording in study.recordings)
        is_corrected = any(
            one.segments or one.excluded or (one.region and not one.region.source) for one in edits
        )
        return not (archive.comment or study.styles or is_corrected)
    return False


def archive_bytes(project: Project, folder: Path) -> bytes:
    """The content of a file that will be kept in `folder`."""
    buffer = io.BytesIO()
    _write(project, buffer, folder.absolute())
    return buffer.getvalue()


def load_model(path: Path) -> Model:
    """From a .biadd file or a model.json."""
    if zipfile.is_zipfile(path):
        model = Archive(path).project.model
    else:
        try:
            model = model_file.model_from_text(path.read_text("utf-8-sig", "replace"), path)
        except OSError as error:
            raise BiaddError(f"{path} can't be read ({error.strerror}).") from error
    if model is None or not model.states.k:
        raise BiaddError(f"{path} holds no fitted states. Analyse its tracks and save it again.")
    return model


def _write(project: Project, file: IO[bytes], folder: Path, comment: bytes = b"") -> None:
    with zipfile.ZipFile(file, "w") as archive:
        archive.comment = comment
        for index, recording in enumerate(project.recordings):
            record = store_recording(recording, Members(archive, index, folder))
            archive.writestr(f"{index}/recording.json", to_json(record), zipfile.ZIP_DEFLATED)
        study = schema.Study(
            format=schema.STUDY_FORMAT,
            version=schema.VERSION,
            recordings=len(project.recordings),
            settings=project.settings.to_dict(),
            model=store_model(project.model) if project.model else None,
            applied=store_model(project.applied) if project.applied else None,
            styles=[
                schema.StateStyle(state=store_state_ref(s.state), name=s.name, colour=s.colour)
                for s in project.styles
            ],
            compare_by=project.compare_by,
            failures=list(project.failures),
            inputs=[relative_path(source, folder) for source in project.inputs],
            warnings=list(project.remarks.warnings),
            notes=list(project.remarks.notes),
            order=list(project.order),
        )
        archive.writestr("study.json", to_json(study))


def _without_recordings(study: schema.Study, folder: Path) -> Project:
    return Project(
        settings=Settings.from_dict(study.settings),
        model=restore_model(study.model) if study.model else None,
        applied=restore_model(study.applied) if study.applied else None,
        styles=tuple(
            StateStyle(restore_state_ref(s.state), s.name, s.colour) for s in study.styles
        ),
        compare_by=study.compare_by,
        failures=tuple(study.failures),
        inputs=tuple(absolute_path(source, folder) for source in study.inputs),
        remarks=Remarks(tuple(study.warnings), tuple(study.notes)),
        order=tuple(study.order),
    )


class Archive(Sequence[Recording]):
    """A saved study, whose recordings are read when they are asked for."""

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        with self._reading():
            self._zip = zipfile.ZipFile(path)
            document = migrations.parsed(self._zip.read("study.json"))
            self._version = migrations.version_of(document, schema.STUDY_FORMAT, path)
            study = migrations.migrated(document, self._version, schema.Study)
            self._length = study.recordings
            self._header = _without_recordings(study, self._path.parent)

    @property
    def project(self) -> Project:
        return replace(self._header, recordings=self)

    def load(self) -> Project:
        """The whole study in memory, with the file closed."""
        with self._zip:
            return replace(self._header, recordings=tuple(self))

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        index = range(self._length)[index]
        with self._reading():
            document = migrations.parsed(self._zip.read(f"{index}/recording.json"))
            record = migrations.migrated(document, self._version, schema.Recording)
            return restore_recording(record, Members(self._zip, index, self._path.parent))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except BiaddError:
            raise
        except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
            raise BiaddError(f"{self._path} can't be read ({error.strerror}).") from error
        except Exception as error:  # Damage can show in the zip, the JSON, a table or an array.
            raise BiaddError(
                f"{self._path} is damaged or truncated, or is not a saved study ({error}). Use "
                "another copy, or analyse the tracks again."
            ) from error
