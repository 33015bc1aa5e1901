"""Bring a stored document of any version to the newest schema, one version at a time."""

import json
from collections.abc import Callable
from pathlib import Path
from statistics import mean
from typing import Any, TypeVar

import msgspec

from napari_biadd.data.errors import BiaddError
from napari_biadd.storage import schema

Document = dict[str, Any]
Stored = TypeVar("Stored", bound=schema.Record)
_NOISE_SPREAD = "log_noise_variance"
_LOG_ODDS_OF_NEVER = -10.0
_RULES_OF_VERSION_3 = {
    "number of states": "A state is added if it lowers the BIC by more than the margin.",
    "small state": "A state holds at least 1% of the steps, and its visits last over 2.5 frames.",
    "alike states": "Two states differ in their motion, and are not parts of one population.",
    "states or regions": "With a mask, a state must earn its margin once the regions may differ.",
    "within the noise": "At most one state moves less than the localisation error.",
    "immobile": "A state is immobile unless motion lowers the BIC by more than the margin.",
    "spread": "A state's segments differ in α or K if a score test says so by 2.5 errors.",
    "kind": "Walls or a motor replace a power law if they lower the BIC by the margin and 10 more.",
    "correction": "A flaw of the recording is modelled if that lowers the BIC.",
    "exposure": "An exposure that isn't given is fitted where the noise is seen apart from it.",
    "moment of a switch": "Rates allow for switches within frames if the steps there are shorter.",
}
"""Those that have been changed or dropped."""


def parsed(text: str | bytes) -> Document:
    """Version 1 wrote bare NaN and Infinity, which are read as later versions spell them."""
    return dict(json.loads(text, parse_constant=lambda word: None if word == "NaN" else word))


def version_of(document: Document, expected_format: str, path: Path) -> int:
    if document["format"] != expected_format:
        raise ValueError("it is another kind of file")
    if document["version"] > schema.VERSION:
        raise BiaddError(
            f"{path} was written by a newer napari-biadd (format {document['version']}; this one "
            f"reads up to {schema.VERSION}). Update napari-biadd to open it."
        )
    return int(document["version"])


def migrated(document: Document, version: int, kind: type[Stored]) -> Stored:
    """A model.json, study.json or recording.json, checked against the schema."""
    for older in range(version, schema.VERSION):
        _MIGRATIONS[older](document)
    return msgspec.convert(document, kind)


def _from_version_1(document: Document) -> None:
    """Version 1 kept a state's parameters by position, in one row. It made no corrections,
    and paired no conditions.
    """
    if "settings" in document:
        document["settings"] |= {"corrections": "none", "pairing": "none"}
    for refined in _refined_fits(document):
        old = refined["model"]
        names = ("alpha_link", "log_K", "alpha_link_variance", "log_K_variance")
        by_state = dict(zip(names, zip(*old["states"], strict=True), strict=True))
        shared = {"noise_variance": old["noise"]}
        refined["model"] = {
            "parameters": by_state | shared | {n: old[n] for n in ("log_rates", "log_initial")},
            "nodes": dict(zip(names[2:], zip(*old["nodes"], strict=True), strict=True)),
            "dimensions": len(old["noise"]) + 1,
            **{name: old[name] for name in ("immobile", "exposure", "scale", "fixed_noise")},
        }


def _from_version_2(document: Document) -> None:
    """Version 2 classed the states by other rules, so its classes are worked out and kept.

    Its fit's warnings and objection are among those of its states.
    """
    for refined in _refined_fits(document):
        _model_from_version_2(model := refined["model"])
        is_plain, confined = refined.pop("plain", True), refined.pop("confined")
        figures = zip(
            model["kinds"],
            confined,
            refined["kinetics"]["alpha"],
            refined["kinetics"]["K"],
            strict=True,
        )
        refined["motion"] = [_class_in_version_2(*state, is_plain) for state in figures]
        refined["read_plainly"] = is_plain
        for name in ("warnings", "objection", "immobile"):
            refined.pop(name, None)


def _model_from_version_2(model: Document) -> None:
    """It had one spread of the noise for each state, which didn't wander, and no stray spots."""
    values, nodes, immobile = model["parameters"], model["nodes"], model.pop("immobile")
    kinds = zip(model.get("kinds") or ["power-law"] * len(immobile), immobile, strict=True)
    model["kinds"] = ["immobile" if is_still else kind for kind, is_still in kinds]
    directions = {"rod": model.pop("angles", 8), "directed": 12}
    nodes["directions"] = [directions.get(kind, 1) for kind in model["kinds"]]
    levels, variances = nodes.pop(_NOISE_SPREAD, [1]), values.pop(_NOISE_SPREAD, [])
    if max(levels) > 1:
        values[_NOISE_SPREAD] = mean(v for v, n in zip(variances, levels, strict=True) if n > 1)
    model.get("held", {}).pop(_NOISE_SPREAD, None)
    values |= dict.fromkeys(("noise_wander_odds", "stray_spot_odds"), _LOG_ODDS_OF_NEVER)
    model["losses"] = losses = model.pop("microscope", None)
    model["camera"] = {
        "exposure": model.pop("exposure"),
        "fixed_noise": model.pop("fixed_noise"),
        "spot_noise": losses.pop("spot_noise") if losses else False,
        "levels": max(levels),
    }


def _class_in_version_2(kind: str, confined: bool, alphas: list, K: list, is_plain: bool) -> str:
    alpha, low, high = (float("nan") if value is None else float(value) for value in alphas)
    if is_plain:
        is_brownian = abs(alpha - 1) <= (0.4 if low <= 1 <= high else 0.1)
    else:
        is_brownian = low <= 1.1 and high >= 0.9
    classes = {
        "immobile": K[0] == 0,
        "confined": confined,
        "brownian": is_brownian and kind != "directed",
        "directed": alpha >= 1.9 or kind == "directed",
        "subdiffusive": alpha < 1,
    }
    return next((word for word, holds in classes.items() if holds), "superdiffusive")


def _from_version_3(document: Document) -> None:
    """Version 3 kept the exposure with the camera, let molecules switch only between steps, and
    chose k by vetoes. Its intervals held several allowances, and no one systematic error.
    """
    result = document.get("result") or {}
    models = [refined["model"] for refined in _refined_fits(document)]
    for model in filter(None, (*models, result.get("own_model"))):
        model["parameters"]["exposure"] = model["camera"].pop("exposure")
        model["camera"]["mixed_steps"] = False  # It meant that the stored rates were corrected.
    for refined in _refined_fits(document):
        is_uneven = refined["model"]["camera"].get("levels", 1) > 1
        refined |= {"floor": 0.012 if is_uneven else 0.004, "systematic": 0.0}
    for states in _all_states(document):
        _evidence_from_version_3(states["evidence"])
    for holder in (*_all_states(document), result):
        for one in holder.get("decisions", ()):
            one["wording"] = _RULES_OF_VERSION_3.get(one["rule"], "")


def _evidence_from_version_3(rows: list[Document]) -> None:
    """A k that was vetoed gets the price that puts it just behind the one that was chosen."""
    chosen = min((float(row["bic"]) for row in rows if not row["objection"]), default=0.0)
    for row in (row for row in rows if row["objection"]):
        row["price"] = max(chosen + 1 - float(row["bic"]), 0.0)
        row["defensible"] = not row["objection"].startswith("two states are ")


def _all_states(document: Document) -> list[Document]:
    holders = [*filter(None, map(document.get, ("model", "applied", "result")))]
    holders += [one for holder in holders for one in holder.get("set_ups", ())]
    return [holder["states"] for holder in holders]


def _refined_fits(document: Document) -> list[Document]:
    return [states["refined"] for states in _all_states(document) if states["refined"]]


_MIGRATIONS: dict[int, Callable[[Document], None]] = {
    1: _from_version_1,
    2: _from_version_2,
    3: _from_version_3,
}
"""Each changes a document of its version, in place, into one of the next."""
