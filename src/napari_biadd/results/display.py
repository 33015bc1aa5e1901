"""The overview's tables as short text, for the dock, the report and the terminal."""

import numpy as np
import pandas as pd

from napari_biadd.analysis.dwell import BY_INTERVAL, LOWER_BOUND
from napari_biadd.analysis.project import Project, Recording
from napari_biadd.data.corrections import TITLES
from napari_biadd.data.units import duration
from napari_biadd.data.words import listed
from napari_biadd.results.corrections import corrections_table
from napari_biadd.results.kinds import reason as kind_reason
from napari_biadd.results.overview import Overview
from napari_biadd.results.regions import TESTED
from napari_biadd.results.residence import MEASURES as RESIDENCE_MEASURES
from napari_biadd.results.shown import Shown

MEASURES = {
    "occupancy": "Occupancy",
    "dwell_frames": "Dwell time (frames)",
    "dwell_s": "Dwell time (s)",
    "probability": "Switching probability per frame",
}
_EXTENTS = {
    "radius": "Radius",
    "width": "Cell width",
    "length": "Cell length",
    "speed": "Speed",
    "run_length": "Run length",
}


def titles(overview: Overview) -> dict[str, str]:
    """Of every column that is shown or compared, with its unit."""
    unit = overview.model.calibration.length_unit
    found = {"D_um2_s": "D (µm²/s)", "D": f"D ({unit}²/frame)"}
    found |= {"enrichment": "Enrichment", "alpha": "α", "K": f"K ({unit}²/frame^α)"}
    for name, title in _EXTENTS.items():
        per_time = name == "speed"
        found[name + ("_um_s" if per_time else "_um")] = f"{title} (µm{'/s' * per_time})"
        found[name] = f"{title} ({unit}{'/frame' * per_time})"
    return found | MEASURES | RESIDENCE_MEASURES


def shown_extents(table: pd.DataFrame) -> list[str]:
    """The columns of those that some state has: in µm and s, if they are there."""
    forms = ([f"{name}_um_s", f"{name}_um", name] for name in _EXTENTS)
    best = (next((form for form in each if form in table), None) for each in forms)
    return [name for name in best if name and table[name].notna().any()]


def number(value: float) -> str:
    if not np.isfinite(value):
        return "–"
    return f"{value:.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.3g}"


def interval(value: float, low: float, high: float) -> str:
    known = np.isfinite(value) and high > low
    return f"{number(value)} [{number(low)}, {number(high)}]" if known else number(value)


def _intervals(table: pd.DataFrame, name: str, prefix: str | None = None) -> list[str]:
    prefix = f"{name}_" if prefix is None else prefix
    texts = [interval(*row) for row in table[[name, f"{prefix}low", f"{prefix}high"]].to_numpy()]
    if "dwell_fit" not in table or not (name.startswith("dwell") or "measure" in table):
        return texts
    for row, verdict in enumerate(table["dwell_fit"].fillna("")):
        if verdict == LOWER_BOUND and name != "difference":
            texts[row] = f"≥ {number(table[f'{prefix}low'].iloc[row])}"
        elif verdict in (LOWER_BOUND, BY_INTERVAL):
            texts[row] += f", {verdict}"
    return texts


def motion(word: str, could_be: object) -> str:
    """A class, with the others that the data allow."""
    if isinstance(could_be, str):
        word += " but of uncertain α" if " or " in could_be else f" or perhaps {could_be}"
    return word.replace("brownian", "Brownian")


def _labels(overview: Overview, states: pd.Series) -> list[str]:
    return [overview.project.labels[state] for state in states]


def states(overview: Overview) -> pd.DataFrame:
    table, known = overview.states, titles(overview)
    shown = {name: known[name] for name in ("D_um2_s" if "D_um2_s" in table else "D", "alpha", "K")}
    shown["K_um2_s"] = "K (µm²/s^α)"
    shown |= {name: known[name] for name in (*shown_extents(table), "occupancy")}
    if not table["occupancy"].equals(table["occupancy_seen"]):
        shown["occupancy_seen"] = "Share of steps seen"
    shown |= MEASURES
    columns = {title: _intervals(table, name) for name, title in shown.items() if name in table}
    classes = map(motion, table["motion"], table["motion_could_be"])
    front = {"State": overview.project.labels, "Motion": list(classes)}
    return pd.DataFrame(front | columns | {"Segments": table["n_segments"].astype(str)})


def kinds(overview: Overview) -> pd.DataFrame:
    if not (refined := overview.model.states.refined):
        return pd.DataFrame()
    reasons = [kind_reason(refined, state) for state in range(overview.project.k)]
    return pd.DataFrame({"State": overview.project.labels, "Kind of motion": reasons})


def before_after(overview: Overview) -> pd.DataFrame:
    if (table := overview.before_after).empty:
        return table
    pairs = zip(table["state"], table["to_state"], strict=True)
    columns = {
        "Measure": [MEASURES[name] for name in table["measure"]],
        "State": [subject(overview, *pair) for pair in pairs],
        "Before": _intervals(table, "before"),
        "After": _intervals(table, "after"),
        "p": list(map(p_value, table["p"])),
    }
    return pd.DataFrame(({"File": table["file"]} if overview.is_study else {}) | columns)


def p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else number(float(f"{p:.2g}"))


def transitions(overview: Overview) -> pd.DataFrame:
    table = overview.transitions.query("from_state != to_state")
    columns = {
        "From": _labels(overview, table["from_state"]),
        "To": _labels(overview, table["to_state"]),
        "Probability per frame": _intervals(table, "probability", ""),
    }
    rates = {"Rate (1/s)": _intervals(table, "rate_per_s")} if "rate_per_s" in table else {}
    doubted = overview.states["dwell_fit"].to_numpy()[table["from_state"]] == BY_INTERVAL
    remark = {"Doubt": np.where(doubted, BY_INTERVAL, "")} if doubted.any() else {}
    return pd.DataFrame(columns | rates | remark)


def noise(overview: Overview) -> str:
    kinetics, unit = overview.model.kinetics, overview.model.calibration.length_unit
    if not kinetics or not len(kinetics.noise):
        return "Noise isn't modelled, so it lowers α." if kinetics else ""
    sizes = [
        f"too small to measure here (under {number(row[2])} {unit})"
        if bound
        else f"{interval(*row)} {unit}"
        for row, bound in zip(kinetics.noise, overview.noise_is_unmeasured, strict=True)
    ]
    return f"Localisation noise: {', axial '.join(sizes)}."


def residence(overview: Overview) -> pd.DataFrame:
    if (table := overview.residences.table).empty:
        return table
    times = zip(_intervals(table, "residence_s"), table.itertuples(), strict=True)
    columns = {
        "Residence time (s)": [
            f"≥ {number(row.residence_s_low)}" if row.residence_fit == LOWER_BOUND else text
            for text, row in times
        ],
        "Share of events": _intervals(table, "share_of_events"),
        "Share of bound": _intervals(table, "share_of_bound"),
    }
    named = {"Condition": table["condition"]} if (table["condition"] != "").any() else {}
    return pd.DataFrame(named | columns)


def set_ups(overview: Overview) -> pd.DataFrame:
    """Empty where one camera serves all files."""
    units, rows = overview.model.calibration, []
    size, unit = units.micrometres or 1, "µm" if units.micrometres else units.length_unit
    for one in overview.model.set_ups:
        if refined := one.states.refined:
            made = {own.name: own.value or np.nan for own in refined.corrections}
            lengths = refined.kinetics.noise[0, 0], made["defocus"], made["radius"]
            frame = one.calibration.frame_interval
            timing = duration(frame) if frame else "–", f"{refined.model.exposure:.0%}"
            use = "slow" if one.states.set_aside else "states"
            rows.append(
                (len(one.files), *timing, *(number(float(f"{x * size:.2g}")) for x in lengths), use)
            )
    sizes = (f"{name} ({unit})" for name in ("Noise", "Depth", "Radius"))
    table = pd.DataFrame(rows, columns=["Files", "Interval", "Lit", *sizes, "Use"])
    return table.loc[:, (table != "–").any()]


def corrections(overview: Overview) -> pd.DataFrame:
    return corrections_table(overview.corrections, overview.model, overview.project.settings.wanted)


def applied_corrections(overview: Overview) -> str:
    names = [TITLES[name].lower() for name, one in overview.corrections.items() if one.applied]
    return f"Corrected for {listed(names)}." if names else "No correction was applied."


def subject(overview: Overview, state: int, to_state: object) -> str:
    labels = overview.project.labels
    return labels[state] + ("" if pd.isna(to_state) else f" → {labels[int(to_state)]}")  # type: ignore[call-overload]


def comparisons(overview: Overview, of_regions: bool = False) -> pd.DataFrame:
    table = (
        overview.regions.tests.replace("\n", ", ", regex=True)
        if of_regions
        else overview.comparisons
    )
    pairs = zip(table["state"], table["to_state"], strict=True)
    columns = {
        "Measure": list(map(titles(overview).get, table["measure"])),
        "State": [subject(overview, *pair) for pair in pairs],
        "Conditions": [f"{row.condition_b} − {row.condition_a}" for row in table.itertuples()],
        "Difference": _intervals(table, "difference", ""),
        "p": list(map(number, table["p"])),
        "p (Holm)": list(map(number, table["p_holm"])),
        "p (all measures)": list(map(number, table["p_study"])),
        f"{overview.unit.title()}s": [
            f"{row.n_a} pairs" if row.paired else f"{row.n_b}, {row.n_a}"
            for row in table.itertuples()
        ],
    }
    return pd.DataFrame(columns)


def files(overview: Overview) -> pd.DataFrame:
    table = overview.files
    if "occupancy" not in table:
        return pd.DataFrame()
    columns = {name.title(): table[name] for name in ("file", "condition", "replicate", "tracks")}
    columns["State"] = _labels(overview, table["state"])
    known = titles(overview).items()
    figures = {title: _intervals(table, name) for name, title in known if name in table}
    return pd.DataFrame(columns | figures)


def regions(overview: Overview) -> pd.DataFrame:
    if (table := overview.named(overview.regions.table)).empty:
        return table
    columns = {"File": table["file"]} if overview.is_study else {}
    columns["Region"] = table["region"].map(lambda n: overview.regions.naming.name_of(n) or n)
    columns |= {"State": _labels(overview, table["state"]), "Points": table["n_points"]}
    known, per_s = titles(overview), "_per_s" * ("leaving_per_s" in table)
    shown = {name: known[name] for name in overview.regions.measures}
    shown |= {
        name + per_s: f"{name.title()} (1/{'s' if per_s else 'frame'})"
        for name in ("entering", "leaving")
    }
    columns |= {title: _intervals(table, n) for n, title in shown.items() if table[n].notna().any()}
    tested = {f"p ({noun})": table[n] for n, noun in TESTED.items() if table[n].notna().any()}
    return pd.DataFrame(columns | {title: p.map(p_value) for title, p in tested.items()})


def tracks(recording: Recording) -> pd.DataFrame:
    """One row a track, with numbers left as numbers so that they sort."""
    source, count = recording.tracks, len(recording.tracks)
    ids = source.points["traj_idx"].take(source.offsets[:-1]).reset_index(drop=True)
    table = pd.DataFrame({"Track": ids, "Points": source.lengths})
    if not recording.result:
        return table
    segments = recording.result.segments
    first = np.searchsorted(segments["start"], source.offsets[:-1])
    table["Changes"] = np.add.reduceat(segments["changepoint"].to_numpy(int), first)
    table["Confidence"] = np.fmin.reduceat(segments["confidence"].to_numpy(), first)
    kind = np.maximum.reduceat(segments["manual"].to_numpy(int), first)
    kind[np.isin(np.arange(count), list(recording.edits.excluded))] = 2
    return table.assign(Note=pd.array(["", "corrected", "excluded"], "str").take(kind))


def segment_header(
    project: Project, recording: Recording, track: int, row: int, as_D: bool
) -> tuple[str, str]:
    """The segment at a point, with the values of its dot in the scatter; and a note on those."""
    text = f"Track {recording.tracks.label(track)}"
    if not (result := recording.result):
        return text, ""
    table = result.within(recording.tracks.rows(track))
    here = table.iloc[np.searchsorted(table["start"], row, "right") - 1]
    if here["state"] < 0:
        return text + (
            f": excluded ({here['excluded']})" if here["excluded"] else ": too short to tell"
        ), ""
    shown = Shown(result.calibration, as_D)

    def values(alpha: float, K: float) -> str:
        size = f"{shown.mobility_name} {number(float(f'{K * shown.mobility:.2g}'))}"
        return f"α {alpha:.2f}, {size} {shown.mobility_unit}"

    text += f": {project.labels[here['state']]}" + " (manual)" * bool(here["manual"])
    if not here["K_network"] > 0:
        return text, "This segment is too short for a dot of its own."
    note = "The values of the ringed dot, from this segment alone."
    if result.states.refined:
        note += f" Free of noise, and as exported, they are {values(here['alpha'], here['K'])}."
    return f"{text}, {values(here['alpha_network'], here['K_network'])}", note
