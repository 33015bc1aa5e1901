"""A methods paragraph that says what was really done."""

from collections.abc import Iterable

import numpy as np

from napari_biadd.analysis.dwell import BY_INTERVAL, LOWER_BOUND
from napari_biadd.analysis.judgement import Level, has_overlap, level_of
from napari_biadd.analysis.model import SetUp
from napari_biadd.data.course import SIGNIFICANT
from napari_biadd.data.kinds import Kind
from napari_biadd.data.tracks import ARTEFACTS
from napari_biadd.data.words import counted, listed, numbered_states
from napari_biadd.inference.uncertainty import SYSTEMATIC
from napari_biadd.model.laws import LAWS
from napari_biadd.model.parameters import SPREADS
from napari_biadd.results import agreement, corrections, display, region_words, residence_words
from napari_biadd.results.overview import Overview

CITATION = (
    "Park J, Sokolovska N, Cabriel C, Izeddin I, Miné-Hattab J. Bottom-up Iterative Anomalous "
    "Diffusion Detector (BI-ADD). J. Phys. Photonics 7, 045027 (2025). arXiv:2503.11529."
)

_DWELL_DOUBTS = {
    LOWER_BOUND: "is only a lower bound",
    BY_INTERVAL: "depended on the frame interval, and so is no residence time,",
}


def methods_paragraph(overview: Overview) -> str:
    """Built from the results. The settings are read only for what they alone decide."""
    parts = (
        _tracking,
        _program,
        _states,
        _kinds,
        _refined,
        _decoding,
        _paper,
        _corrections,
        _time,
        _selection,
        _cameras,
        _residence,
        _regions,
        _study,
    )
    return " ".join(sentence for part in parts for sentence in part(overview))


def _tracking(overview: Overview) -> list[str]:
    found = [one.tracking for one in overview.digests if one.tracking]
    if not found:
        return []
    unit = next(one.about["length_unit"] for one in overview.digests if one.tracking)

    def span(name: str, style: str) -> str:
        values = [value for one in found if (value := getattr(one, name)) is not None]
        return " to ".join(dict.fromkeys(format(end(values), style) for end in (min, max)))

    sentences = []
    if any(one.spot_width for one in found):
        where = " inside a chosen region" if any(one.in_region for one in found) else ""
        sentences.append(
            f"Spots were detected{where} at a rate of {span('false_spots', 'g')} false spots per "
            "million pixels, and fitted by maximum likelihood as Gaussians with a typical standard "
            f"deviation of {span('spot_width', '.2f')} px."
        )
    if turns := sorted({one.frames.split("/")[1] for one in found if one.frames}):
        sentences.append(f"One frame in {' or '.join(turns)} was used.")
    if names := list(dict.fromkeys(flaw for one in found for flaw in one.allowed_for)):
        sentences.append(f"Where a video showed them, the detection allowed for {listed(names)}.")
    return [
        *sentences,
        "Spots were linked by global assignment under a fitted model of switching diffusion, with "
        f"steps of up to {span('reach', '.3g')} {unit} and gaps of up to "
        f"{span('longest_gap', 'd')} frames.",
    ]


def _program(overview: Overview) -> list[str]:
    program = (
        f"Tracks were analysed with napari-biadd {overview.summary['versions']['napari-biadd']}"
    )
    if overview.model.states.refined:
        return [
            f"{program}, by its refined method: a hidden Markov model of the steps that extends "
            "BI-ADD (Park et al., 2025)."
        ]
    return [f"{program}, an independent implementation of BI-ADD (Park et al., 2025)."]


def _signal(overview: Overview) -> str:
    sizes = overview.project.settings.windows
    if len(sizes) > 2 and sizes == tuple(range(sizes[0], sizes[-1] + 1, 2)):
        return f"signal S (windows of {sizes[0]} to {sizes[-1]} points)"
    return f"signal S (windows of {', '.join(map(str, sizes))} points)"


def _threshold(overview: Overview) -> str:
    automatic = " (automatic)" if overview.project.settings.lambda_ == "auto" else ""
    return f"λ = {overview.model.states.threshold:g}{automatic}"


def _decoding(overview: Overview) -> list[str]:
    """What BI-ADD's own parts did under the refined method, which is little."""
    if not overview.model.states.refined:
        return []
    project, counts = overview.project, overview.summary["changepoints"]
    networks = "BI-ADD's neural networks gave the scatter of the segments, but no state's figures."
    if project.k == 1:
        return ["With one state there are no changepoints.", networks]
    shortest = f"{project.settings.min_length} steps"
    if project.settings.min_length == "auto":
        shortest = (
            "one step if such visits were as common as the rates predict, and three if not (two "
            "under an uneven noise or wrong links)"
        )
    without = counts["at_lambda_0"]
    return [
        "Each point's state, and so each changepoint, was decoded from the model's posterior "
        f"probabilities, in segments of at least {shortest}.",
        f"BI-ADD's {_signal(overview)} could only veto a changepoint, where it lay under "
        f"{_threshold(overview)} even once raised by the model's own certainty. That left "
        f"{counted(counts['found'] or 0, 'changepoint')}"
        + ("." if without is None else f", against {without:,} without the veto."),
        networks,
    ]


def _states(overview: Overview) -> list[str]:
    project, k = overview.project, overview.project.k
    if not k:
        return ["The tracks were too short for any state to be fitted."]
    if project.applied:
        chosen = "taken from a saved model"
    elif project.settings.k == "auto":
        chosen = "chosen by BIC"
        if rows := overview.model.states.evidence:
            chosen += f" among 1 to {max(row.k for row in rows)} states"
        if refined := overview.model.states.refined:
            chosen += f", where a further state had to gain {refined.floor:g} for each step"
    elif project.settings.k == k:
        chosen = "set by hand"
    else:
        chosen = "the most that the data could bear"
    return [
        f"Motion was modelled as fractional Brownian motion in "
        f"{counted(overview.model.dimensions, 'dimension')}, MSD = 2nK·t^α, with k = {k} "
        f"{'state' if k == 1 else 'states'}, {chosen}."
    ]


def _kinds(overview: Overview) -> list[str]:
    if not (refined := overview.model.states.refined):
        return []
    sentences, labels, constraints = [], overview.project.labels, refined.constraints
    for state, kind in enumerate(map(Kind, refined.model.kinds)):
        by_hand = bool(constraints.kind_of(state))
        kind = Kind.IMMOBILE if refined.immobile[state] else kind
        if kind != Kind.POWER_LAW:
            why = (
                "as noise explained its steps"
                if kind == Kind.IMMOBILE
                else "which the BIC preferred"
            )
            why = "as set by hand" if by_hand else why
            sentences.append(f"{labels[state]} was instead {LAWS[kind].description}, {why}.")
        elif by_hand:
            sentences.append(f"{labels[state]} was set by hand to be a power law.")
    if not sentences and np.isfinite(refined.kind_gains[:, 1:]).any():
        sentences.append("No walls, lines or directed runs were found.")
    if held := overview.project.settings.constraints.held if constraints.held else ():
        values = [
            f"{one.name} = {one.value:g} in "
            + ("every moving state" if one.state is None else f"state {one.state}")
            for one in held
        ]
        sentences.append(f"The fit held {listed(values)}.")
    if pairs := [f"from state {a} to {b}" for a, b in np.argwhere(refined.model.forbidden)]:
        sentences.append(f"Switches {listed(pairs)} were forbidden.")
    return sentences


def _time(overview: Overview) -> list[str]:
    courses = [one.course for one in overview.digests if one.course]
    tested, sentences = [course for course in courses if course.change.p is not None], []
    if tested:
        changed, files = sum(course.change.found for course in tested), len(overview.digests)
        outcome = "found one" if changed else "found none"
        if overview.is_study:
            outcome = f"could be made in {len(tested)} of the {files} files, and {outcome}"
            outcome += f" in {changed}" * bool(changed)
        sentences.append(
            "Occupancy and rates were fitted again in windows of frames, under the same states. A "
            f"score test for a change in time, at p < {SIGNIFICANT}, {outcome}."
        )
    if len(overview.before_after):
        sentences.append(
            f"They were compared before and from frame {overview.project.settings.event} by "
            "Wald tests, with the track as the unit."
        )
    return sentences


def _refined(overview: Overview) -> list[str]:
    if not (refined := overview.model.states.refined):
        return []
    model, project = refined.model, overview.project
    value, _, highest = map(display.number, refined.kinetics.noise[0])
    size = f"under {highest}" if overview.noise_is_unmeasured[0] else value
    sigma = f"{size} {overview.model.calibration.length_unit}"
    optics = f"missing frames and {corrections.exposure_words(overview.corrections['exposure'])}"
    if model.camera.is_steered:
        optics = "missing localisations and an error that lags from one localisation to the next"
    if project.applied:
        refitted = (
            "; only the occupancy, the switching rates and any losses were fitted to these tracks"
        )
        fit = (
            f"The saved model's α, K and localisation noise ({sigma}) were kept, with {optics} in "
            f"the likelihood{refitted if model.k > 1 else ''}."
        )
    else:
        fitted = ["α", "K"]
        if any(model.has_spread(spread).any() for spread in SPREADS):
            fitted.append("their spreads between segments")
        if model.k > 1:
            fitted.append("Markov switching between the states")
        noise = f"{'fixed' if model.camera.fixed_noise else 'fitted'} at {sigma}"
        fit = (
            f"{listed(fitted)} were fitted by maximum likelihood, with localisation noise "
            f"({noise}), {optics} in the likelihood."
        )
    sentences = [fit, "D = K·Δt^(α−1) is the apparent diffusion coefficient over one frame."]
    if (levels := model.camera.levels) > 1:
        sentences.append(
            f"The noise, given as its root mean square, wandered between {levels} hidden levels."
        )
    if refined.systematic:
        sentences.append(
            "Besides chance, the intervals include a systematic error (one standard deviation) of "
            f"{SYSTEMATIC:.0%} in each K, and of {refined.systematic:.0%} in each rate and odds of "
            "occupancy."
        )
    sentences += _check(overview)
    if model.k == 1:
        return sentences
    if model.camera.mixed_steps:
        sentences.append("Molecules could switch at any moment, so a step could hold two states.")
    return [
        *sentences,
        "Occupancies, rates and dwell times come from the model, not from the segments, and their "
        "95% intervals treat the track as the unit.",
        *(
            f"The dwell time {doubt} in {numbered_states(own)}."
            for verdict, doubt in _DWELL_DOUBTS.items()
            if (own := (overview.states["dwell_fit"] == verdict).to_numpy()).any()
        ),
    ]


def _check(overview: Overview) -> list[str]:
    level, check = level_of(overview.model.states), overview.model.states.check
    if level in (None, Level.TOO_FEW) or not check:
        return []
    outcome = "agreed with the data"
    if check.failures:
        outcome = f"disagreed with the data: {'; '.join(one.text for one in check.failures)}"
    elif check.harmless:
        outcome = (
            f"differed from the data ({'; '.join(one.text for one in check.harmless)}), but "
            "agreed on each state's share and motion within their intervals"
        )
    overlap = ["Two of the states could not be told apart."] * has_overlap(overview.model.states)
    return [f"Tracks simulated from the fitted model {outcome}.", *overlap]


def _paper(overview: Overview) -> list[str]:
    if not overview.model.states.mixture:
        return []
    project = overview.project
    grouped = "assigned to the saved model's" if project.applied else "clustered with a"
    networks = "retrained neural networks" if project.settings.networks else "neural networks"
    counts = overview.summary["changepoints"]
    cuts = (
        "candidates" if counts["candidates"] is None else counted(counts["candidates"], "candidate")
    )
    return [
        f"Tracks were cut at the {cuts}: the peaks of the {_signal(overview)} above "
        f"{_threshold(overview)}.",
        f"α and K of each segment were estimated by {networks}, without correction for noise, and "
        f"{grouped} Gaussian mixture.",
        "Neighbouring segments that could belong to one cluster were then merged, which left "
        f"{counted(counts['found'] or 0, 'changepoint')}. Rates were counted from the segments.",
    ]


def _corrections(overview: Overview) -> list[str]:
    return corrections.sentences(overview.corrections, overview.model, len(overview.digests))


def _selection(overview: Overview) -> list[str]:
    settings, sentences = overview.project.settings, []
    limits = {
        f"tracks under {settings.min_points} points": settings.min_points,
        f"tracks over {settings.max_points} points": settings.max_points,
        f"frames before {settings.first_frame}": settings.first_frame,
        f"frames after {settings.last_frame}": settings.last_frame,
        "points outside the chosen regions": overview.summary["excluded_points"].get("region"),
    }
    points = overview.summary["excluded_points"]
    limits |= {counted(points[kind], f"{kind} point"): 1 for kind in ARTEFACTS if kind in points}
    if left_out := [what for what, limit in limits.items() if limit is not None]:
        sentences.append(f"The analysis left out {listed(left_out)}.")
    manual, excluded = overview.total("manual_segments"), overview.total("excluded_tracks")
    if manual or excluded:
        sentences.append(
            f"By hand, {manual} segments were corrected and {excluded} tracks excluded."
        )
    return sentences


def _cameras(overview: Overview) -> list[str]:
    if not (set_ups := overview.model.set_ups):
        return []

    def titles(chosen: Iterable[SetUp]) -> str:
        return listed([one.title for one in chosen])

    counted_in, slow = ([s for s in set_ups if s.states.set_aside == is_] for is_ in (False, True))
    sentences = [
        f"Figures per frame, D, the noise and the corrections are those at {titles(set_ups[:1])}."
    ]
    if overview.model.states.refined and len(counted_in) > 1 and not overview.project.applied:
        sentences.append(
            f"The states and their rates were fitted jointly to {titles(counted_in)}, each with "
            "its own exposure, noise and losses. k and the kinds of motion were chosen on one of "
            "them, and another added any state that it alone showed."
        )
    if slow:
        sentences.append(f"The movies at {titles(slow)} gave no occupancy and no rates.")
    if len(overview.agreement):
        sentences.append(agreement.in_words(overview.agreement, overview.project.labels))
    return sentences


def _residence(overview: Overview) -> list[str]:
    return residence_words.sentences(overview.residences)


def _regions(overview: Overview) -> list[str]:
    return region_words.sentences(overview.regions)


def _study(overview: Overview) -> list[str]:
    if not overview.is_study:
        return []
    has_slow = any(one.states.set_aside for one in overview.model.set_ups)
    sentences = [
        f"One set of states served all {len(overview.digests)} files; occupancy and rates were "
        f"then estimated for each file{' but those slow movies' * has_slow}."
    ]
    if failed := len(overview.project.failures):
        sentences.append(f"{failed} more could not be analysed.")
    if len(paired := overview.comparisons["paired"].astype(bool)):
        tests = ["a paired t test"] * bool(paired.any())
        tests += ["a permutation test on Welch's t, with Welch's interval"] * (not paired.all())
        which = (
            f"Each condition was compared with {overview.control},"
            if overview.control
            else "Conditions were compared"
        )
        sentences.append(
            f"{which} with the {overview.unit} as the unit, two-sided, by "
            f"{' or, where they shared no units, by '.join(tests)}, and Holm's adjustment, in "
            "which tests of the same question counted once."
        )
        measures = set(overview.comparisons["measure"])
        if overview.model.states.refined and "K" in measures:
            own = (
                "α, K and noise were fitted"
                if "alpha" in measures
                else "D was fitted at the common α"
            )
            sentences.append(f"For that, each file's own {own}.")
        if "residence_s" in measures:
            sentences.append("Residence times were compared by each cell's influence on their fit.")
    return sentences
