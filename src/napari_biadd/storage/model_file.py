"""model.json: the states on their own."""

from pathlib import Path

from napari_biadd.analysis.model import Model
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.strict_json import to_json
from napari_biadd.storage import migrations, schema
from napari_biadd.storage.models import restore_model, store_model


def model_text(model: Model) -> str:
    record = schema.ModelFile(
        format=schema.MODEL_FORMAT, version=schema.VERSION, model=store_model(model)
    )
    return to_json(record, indent=1)


def model_from_text(text: str, path: Path) -> Model:
    try:
        document = migrations.parsed(text)
        version = migrations.version_of(document, schema.MODEL_FORMAT, path)
        return restore_model(migrations.migrated(document, version, schema.ModelFile).model)
    except BiaddError:
        raise
    except (
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        IndexError,
        OverflowError,
        RecursionError,
    ) as error:
        raise BiaddError(
            f"{path} is not a saved model, or is damaged ({error}). Give a model.json from an "
            "export, or a .biadd file."
        ) from error
