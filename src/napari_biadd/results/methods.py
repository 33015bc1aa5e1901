"""A methods paragraph that says what was really done."""

import numpy as np

from napari_biadd.analysis.dwell import BY_INTERVAL, LOWER_BOUND
from napari_biadd.data.course import SIGNIFICANT
from napari_biadd.data.kinds import Kind
from napari_biadd.data.words import numbered_states
from napari_biadd.hmm.laws import LAWS
from napari_biadd.hmm.model.parameters import SPREADS
from napari_biadd.hmm.selection.criterion import margin_of
from napari_biadd.results import corrections, display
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
        _segmentation,
        _states,
        _kinds,
        _refined,
        _paper,
        _corrections,
        _time,
        _selection,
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
    return [
        *sentences,
        "Spots were linked by global assignment under a fitted model of switching diffusion, with "
        f"steps of up to {span('reach', '.3g')} {unit} and gaps of up to "
        f"{span('longest_gap', 'd')} frames.",
    ]


def _segmentation(overview: Overview) -> list[str]:
    settings = overview.project.settings
    sizes = settings.windows
    if len(sizes) > 2 and sizes == tuple(range(sizes[0], sizes[-1] + 1, 2)):
        windows = f"{sizes[0]} to {sizes[-1]}"
    else:
        windows = ", ".join(map(str, sizes))
    automatic = " (automatic)" if settings.lambda_ == "auto" else ""
    return [
        f"Tracks were segmented with napari-biadd {overview.summary['versions']['napari-biadd']}, "
        f"an independent implementation of BI-ADD (Park et al., 2025), with windows of {windows} "
        f"points and a threshold λ of {overview.model.states.threshold:g}{automatic}."
    ]


def _states(overview: Overview) -> list[str]:
    project, k = overview.project, overview.project.k
    if not k:
        return ["The tracks were too short for any state to be fitted."]
    if project.applied:
        chosen = "taken from a saved model"
    elif project.settings.k == "auto":
        chosen = "chosen by BIC"
        if any(row.objection for row in overview.model.states.evidence):
            chosen += " among the models whose states were distinct"
        if refined := overview.model.states.refined:
            chosen += f", with a margin of {margin_of(refined.model):g} for each step"
    elif project.settings.k == k:
        chosen = "set by hand"
    else:
        chosen = "the most that the data could bear"
    return [
        f"Motion was modelled as fractional Brownian motion in {overview.model.dimensions} "
        f"dimensions, MSD = 2nK·t^α, with k = {k} {'state' if k == 1 else 'states'}, {chosen}."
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
        sentences.append("Neither walls nor directed runs were found.")
    if held := overview.project.settings.constraints.held if constraints.held else ():
        values = [
            f"{one.name} = {one.value:g} in "
            + ("every moving state" if one.state is None else f"state {one.state}")
            for one in held
        ]
        sentences.append(f"The fit held {display.listed(values)}.")
    if pairs := [f"from state {a} to {b}" for a, b in np.argwhere(refined.model.forbidden)]:
        sentences.append(f"Switches {display.listed(pairs)} were forbidden.")
    return sentences


def _time(overview: Overview) -> list[str]:
    courses = [one.course for one in overview.digests if one.course]
    tested, sentences = [course for course in courses if course.change.p is not None], []
    if tested:
        changed = sum(course.change.found for course in tested)
        outcome = (
            f"found one in {changed} of {len(tested)} files" if overview.is_study else "found one"
        )
        sentences.append(
            "Occupancy and rates were fitted again in windows of frames, under the same states. A "
            f"score test for a change in time, at p < {SIGNIFICANT}, "
            f"{outcome if changed else 'found none'}."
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
            f"{display.listed(fitted)} were fitted by maximum likelihood, with localisation noise "
            f"({noise}), {optics} in the likelihood."
        )
    sentences = [fit, "D = K·Δt^(α−1) is the apparent diffusion coefficient over one frame."]
    if (levels := model.camera.levels) > 1:
        sentences.append(
            f"The noise, given as its root mean square, wandered between {levels} hidden levels."
        )
    if check := overview.model.states.check:
        outcome = (
            f"disagreed with the data: {'; '.join(check.failures)}"
            if check.failures
            else "agreed with the data"
        )
        sentences.append(f"Tracks simulated from the fitted model {outcome}.")
    if model.k == 1:
        return sentences
    settings = project.settings
    single = settings.min_length == "auto"
    but = ", or one where the model allows it and the state is clear" if single else ""
    return [
        *sentences,
        f"Segments have at least {settings.min_steps} steps{but}. Rates and dwell times come "
        "from the model, and their 95% intervals treat the track as the unit.",
        *(
            f"The dwell time {doubt} in {numbered_states(own)}."
            for verdict, doubt in _DWELL_DOUBTS.items()
            if (own := (overview.states["dwell_fit"] == verdict).to_numpy()).any()
        ),
    ]


def _paper(overview: Overview) -> list[str]:
    if not overview.model.states.mixture:
        return []
    project = overview.project
    grouped = "assigned to the saved model's" if project.applied else "clustered with a"
    networks = "retrained neural networks" if project.settings.networks else "neural networks"
    return [
        f"α and K of each segment were estimated by {networks}, without correction for noise, and "
        f"{grouped} Gaussian mixture. Rates were counted from the segments."
    ]


def _corrections(overview: Overview) -> list[str]:
    return corrections.sentences(overview.corrections, overview.model)


def _selection(overview: Overview) -> list[str]:
    settings, sentences = overview.project.settings, []
    limits = {
        f"tracks under {settings.min_points} points": settings.min_points,
        f"tracks over {settings.max_points} points": settings.max_points,
        f"frames before {settings.first_frame}": settings.first_frame,
        f"frames after {settings.last_frame}": settings.last_frame,
        "points outside the chosen regions": len(overview.regions) or None,
    }
    if left_out := [what for what, limit in limits.items() if limit is not None]:
        sentences.append(f"The analysis left out {display.listed(left_out)}.")
    manual, excluded = overview.total("manual_segments"), overview.total("excluded_tracks")
    if manual or excluded:
        sentences.append(
            f"By hand, {manual} segments were corrected and {excluded} tracks excluded."
        )
    return sentences


def _study(overview: Overview) -> list[str]:
    if not overview.is_study:
        return []
    sentences = [
        f"One set of states served all {len(overview.digests)} files; occupancy and rates were "
        "then estimated for each file."
    ]
    if failed := len(overview.project.failures):
        sentences.append(f"{failed} more could not be analysed.")
    if len(paired := overview.comparisons["paired"].astype(bool)):
        tests = ["a paired t test"] * bool(paired.any())
        tests += ["a permutation test on Welch's t, with Welch's interval"] * (not paired.all())
        sentences.append(
            f"Conditions were compared with the {overview.unit} as the unit, two-sided, by "
            f"{' or, where they shared no units, by '.join(tests)}, and Holm's adjustment."
        )
        if overview.model.states.refined and any(one.own_motion for one in overview.digests):
            sentences.append("For that, each file's own D was fitted at the common α.")
    return sentences
