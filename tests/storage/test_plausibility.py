"""A model whose numbers were edited or damaged is refused by the value's name."""

import json
from functools import reduce
from operator import getitem

import pytest
from helpers import plain

from napari_biadd import BiaddError, analyze
from napari_biadd.storage.archive import load_model
from napari_biadd.storage.model_file import model_text

FIT = "states refined model"


def spoilt(result, path, keys, value):
    document = json.loads(model_text(result._project.model))
    *way, last = (int(key) if key.isdigit() else key for key in f"model {keys}".split())
    reduce(getitem, way, document)[last] = value
    path.write_text(json.dumps(document))
    return path


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        (f"{FIT} parameters noise_variance 0", -0.01),
        (f"{FIT} parameters log_K_variance 1", -1),
        (f"{FIT} parameters log_K 0", 1e300),
        (f"{FIT} parameters log_rates 0 1", 9),
        (f"{FIT} parameters spot_trust", 2),
        (f"{FIT} scale", 0),
        ("states threshold", -1),
        ("states refined mean_variance 0 0", -1),
        ("states refined kinetics K 0 0", -1),
        ("states refined kinetics alpha 0 0", 7),
        ("kinetics occupancy 0 0", 1.5),
        ("kinetics transitions 0 1 0", -0.1),
        ("calibration pixel_size", -0.1),
        ("calibration length_unit", "cubit"),
    ],
)
def test_an_impossible_value(refined, tmp_path, keys, value):
    name = next(key for key in reversed(keys.split()) if not key.isdigit())
    with pytest.raises(BiaddError, match=rf"model\.json is .* damaged \(.*{name}"):
        load_model(spoilt(refined, tmp_path / "model.json", keys, value))


@pytest.mark.parametrize(("keys", "value"), [("covariances 0 0 0", -1), ("weights 0", 0.001)])
def test_an_impossible_mixture(truth, tmp_path, keys, value):
    result = analyze(plain(truth), method="paper", k=2)
    with pytest.raises(BiaddError, match=keys.split()[0]):
        load_model(spoilt(result, tmp_path / "model.json", f"states mixture {keys}", value))


@pytest.mark.parametrize(
    "settings", [{"hold": "0:K=1e-12", "forbid": "0:1"}, {"kinds": "0:immobile", "noise": 0}]
)
def test_what_a_user_may_hold_is_possible(truth, tmp_path, settings):
    analyze(plain(truth).head(1200), k=2, **settings).save(tmp_path / "s.biadd")
    assert load_model(tmp_path / "s.biadd").states.k == 2
