"""One self-contained page: the answer and the main figure first, and the checks after them."""

import base64
from pathlib import Path

import jinja2
import pandas as pd

from napari_biadd.results import display
from napari_biadd.results.figures import Drawn
from napari_biadd.results.methods import CITATION, methods_paragraph
from napari_biadd.results.overview import Overview
from napari_biadd.results.paper_table import about_the_table, paper_table
from napari_biadd.results.verdict import verdict_of

_MOST_ROWS = 300
_MAIN_COMPARISON = "compare_occupancy"


def report_html(overview: Overview, figures: list[Drawn]) -> str:
    template = Path(__file__).with_name("report.html.j2").read_text("utf-8")
    results = {"Comparisons": display.comparisons(overview)} if overview.is_study else {}
    results |= {"States": display.states(overview), "Transitions": display.transitions(overview)}
    results["Regions"], checks = display.regions(overview), {}
    if overview.project.k:
        results["Regions, compared"] = display.comparisons(overview, of_regions=True)
        results["Residence times"] = display.residence(overview)
        results["Before and after the event"] = display.before_after(overview)
        checks["Kinds of motion"] = display.kinds(overview)
        checks["Corrections"] = display.corrections(overview)
        checks["Cameras"] = display.set_ups(overview)
    if overview.is_study:
        checks["Files"] = display.files(overview)
    sections: dict[str, list[tuple[Drawn, str]]] = {"main": [], "result": [], "check": []}
    for figure in figures:
        source = "data:image/svg+xml;base64," + base64.b64encode(figure.pictures["svg"]).decode()
        sections["main" if figure.name == _MAIN_COMPARISON else figure.section].append(
            (figure, source)
        )
    files = [one.about for one in overview.digests]
    return jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        title=f"{len(files)} files" if overview.is_study else files[0]["file"],
        counts={name: overview.total(name) for name in ("tracks", "points", "changepoints")},
        units=overview.model.calibration.describe(),
        noise=display.noise(overview),
        verdict=verdict_of(overview),
        answer=_cut(paper_table(overview)) if overview.project.k else None,
        about_the_answer=about_the_table(overview),
        notes=overview.notes,
        results={name: _cut(table) for name, table in results.items() if len(table)},
        checks={name: _cut(table) for name, table in checks.items() if len(table)},
        figures=sections,
        methods=methods_paragraph(overview),
        citation=CITATION,
        settings=overview.summary["settings"],
        versions=overview.summary["versions"],
    )


def _cut(table: pd.DataFrame) -> tuple[list[str], list[list[str]], int]:
    rows = table.head(_MOST_ROWS).to_numpy().tolist()
    return list(table.columns), rows, len(table) - len(rows)
