"""One self-contained page with the plots, the tables, the warnings and the methods."""

import base64
import io
from dataclasses import replace
from pathlib import Path

import jinja2
import pandas as pd

from napari_biadd.results import display
from napari_biadd.results.methods import CITATION, methods_paragraph
from napari_biadd.results.overview import Overview
from napari_biadd.results.plots import checks, intervals, kinetics
from napari_biadd.results.plots.conditions import conditions
from napari_biadd.results.plots.evidence import evidence
from napari_biadd.results.plots.marks import Plot
from napari_biadd.results.plots.scatter import clusters
from napari_biadd.results.plots.static import write_figure
from napari_biadd.results.verdict import verdict_of

_MOST_ROWS = 300
_MOST_TIME_COURSES = 8
_CHECKS = (*checks.PLOTS, kinetics.dwell, intervals.agreement_of_intervals)


def report_html(overview: Overview) -> str:
    template = Path(__file__).with_name("report.html.j2").read_text("utf-8")
    tables = {"States": display.states(overview), "Transitions": display.transitions(overview)}
    plots = []
    if overview.project.k:
        tables["Kinds of motion"] = display.kinds(overview)
        tables["Before and after the event"] = display.before_after(overview)
        tables["Corrections"] = display.corrections(overview)
        tables["Cameras"] = display.set_ups(overview)
        tables["Residence times"] = display.residence(overview)
        plots = [clusters(overview), evidence(overview)]
        plots += filter(None, (make(overview) for make in _CHECKS))
        if overview.residences.is_time_lapse:
            plots += [intervals.survival(overview, name) for name in overview.residences.fits]
        plots += _time_courses(overview)
    if overview.is_study:
        tables |= {"Comparisons": display.comparisons(overview), "Files": display.files(overview)}
        measures = overview.conditions["measure"].unique()
        plots += [conditions(overview, measure) for measure in measures]
    tables["Regions"] = display.regions(overview)
    files = [one.about for one in overview.digests]
    return jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        title=f"{len(files)} files" if overview.is_study else files[0]["file"],
        counts={name: overview.total(name) for name in ("tracks", "points", "changepoints")},
        units=overview.model.calibration.describe(),
        noise=display.noise(overview),
        verdict=verdict_of(overview),
        notes=overview.notes,
        tables={name: _cut(table) for name, table in tables.items() if len(table)},
        plots=[(plot.title, plot.caption, _picture(plot)) for plot in plots],
        methods=methods_paragraph(overview),
        citation=CITATION,
        settings=overview.summary["settings"],
        versions=overview.summary["versions"],
    )


def _time_courses(overview: Overview) -> list[Plot]:
    """Of a single file, or of the first few in a study that change or have an event."""
    plots = []
    for file, one in enumerate(overview.digests):
        course = one.course
        is_notable = course and (course.change.found or course.around_event)
        if course and len(course.windows) > 1 and (is_notable or not overview.is_study):
            name = f": {one.about['file']}" * overview.is_study
            figures = kinetics.FIGURES[: 2 if is_notable else 1]
            drawn = filter(None, (kinetics.time_course(overview, file, each) for each in figures))
            plots += [replace(plot, title=plot.title + name) for plot in drawn]
    return plots[:_MOST_TIME_COURSES]


def _cut(table: pd.DataFrame) -> tuple[list[str], list[list[str]], int]:
    rows = table.head(_MOST_ROWS).to_numpy().tolist()
    return list(table.columns), rows, len(table) - len(rows)


def _picture(plot: Plot) -> str:
    buffer = io.BytesIO()
    write_figure(plot, buffer, "svg")
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
