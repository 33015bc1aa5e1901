"""Each state's kind, with its evidence, as columns and in words."""

import numpy as np
import pandas as pd

from napari_biadd.analysis.states import States
from napari_biadd.data.kinds import Kind
from napari_biadd.inference.final import RefinedFit
from napari_biadd.inference.selection.criterion import DECISIVE
from napari_biadd.model.laws import LAWS


def columns(states: States) -> pd.DataFrame:
    """For states.csv. The evidence is the gain in BIC over the best other kind that was tried."""
    names = ["kind", "kind_source", "kind_evidence", "kind_rival"]
    if not (refined := states.refined):
        return pd.DataFrame(
            [[Kind.POWER_LAW.word, "assumed", np.nan, None]] * states.k, None, names
        )
    rows = []
    for state in range(states.k):
        rival, evidence = _contest(refined, state)
        tried = "fit" if rival is not None or refined.immobile[state] else "assumed"
        source = "user" if refined.constraints.kind_of(state) else tried
        word = Kind(Kind.IMMOBILE if refined.immobile[state] else refined.model.kinds[state]).word
        rows.append([word, source, evidence, None if rival is None else rival.word])
    return pd.DataFrame(rows, columns=names)


def reason(refined: RefinedFit, state: int) -> str:
    """Why a state has its kind, as a sentence."""
    kind, (rival, evidence) = Kind(refined.model.kinds[state]), _contest(refined, state)
    if refined.constraints.kind_of(state):
        return "Set by hand."
    if refined.immobile[state]:
        return "Immobile: noise explains its steps."
    if rival is None:
        return "A power law. Nothing suggests walls, a line or a motor, or noise hides them."
    own, other = LAWS[kind].noun.capitalize(), LAWS[rival].noun
    if evidence > DECISIVE:
        return f"{own}: clearly better than {other} (BIC by {evidence:,.0f})."
    return f"{own}, but these tracks can't rule out {other}."


def _contest(refined: RefinedFit, state: int) -> tuple[Kind | None, float]:
    gains, kind = refined.kind_gains[state], refined.model.kinds[state]
    others = np.where(np.arange(len(Kind)) == kind, np.nan, gains)
    if refined.immobile[state] or np.isnan(others).all():
        return None, np.nan
    rival = Kind(int(np.nanargmax(others)))
    return rival, float(gains[kind] - gains[rival])
