"""The report: one HTML page with its figures inside it."""

import base64
import re
from collections.abc import Mapping
from pathlib import Path

from jinja2 import Environment, FileSystemLoader
from matplotlib.figure import Figure

from olf_nest.io.result import Result
from olf_nest.io.stored import whole_file
from olf_nest.running.catalogue import experiment_names, find_experiment
from olf_nest.running.claims import format_number

PAGES = Environment(
    loader=FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
)
PAGES.filters["number"] = format_number


def write_report(result: Result, folder: Path, figures: Mapping[str, Figure] | None = None) -> Path:
    """Write `figures/*.png` and `report.html` into `folder`, and return the page's path."""
    page = folder / "report.html"
    if result.run.get("command") == "validate":
        from olf_nest.report.scorecard import scorecard_page

        text = scorecard_page(result)
    else:
        text = _result_page(result, folder, figures)
    with whole_file(page) as draft:
        draft.write_text(text, encoding="utf-8")
    return page


def _result_page(result: Result, folder: Path, figures: Mapping[str, Figure] | None) -> str:
    shown = []
    for name, figure in (_own_figures(result) if figures is None else figures).items():
        path = folder / "figures" / f"{re.sub(r'[^A-Za-z0-9_-]', '_', name)}.png"
        with whole_file(path) as draft:
            figure.savefig(draft, dpi=120)
        shown.append({"name": name, "caption": figure.get_label(), "source": embedded(path)})
    return PAGES.get_template("report.html.j2").render(result=result, figures=shown)


def embedded(png: Path) -> str:
    """An image as the `src` of a page that needs no other file."""
    return "data:image/png;base64," + base64.b64encode(png.read_bytes()).decode()


def _own_figures(result: Result) -> Mapping[str, Figure]:
    name = result.run.get("experiment")
    if name in experiment_names():
        return find_experiment(name).module.figures(result)
    if result.run.get("command") == "decode":
        from olf_nest.report.decoding import decoding_figures

        return decoding_figures(result)
    if "spikes" in result.tables and "populations" in result.run:
        from olf_nest.report.activity import activity_figures

        return activity_figures(result)
    return {}
