"""The report: one HTML page with its figures inside it."""

import base64
import re
from collections.abc import Mapping
from pathlib import Path

from jinja2 import Environment, FileSystemLoader
from matplotlib.figure import Figure

from olf_nest.report.wording import KINDS, claims_by_source, format_number, summary_rows
from olf_nest.result import Result
from olf_nest.stored import whole_file

PAGES = Environment(
    loader=FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
)
PAGES.filters["number"] = format_number
PAGES.globals |= {"claims_by_source": claims_by_source, "summary_rows": summary_rows}
PAGES.globals["kinds_of_claim"] = KINDS


def result_page(result: Result, folder: Path, figures: Mapping[str, Figure]) -> str:
    """The page's text. The figures are also saved in `folder`, as `figures/*.png`."""
    shown = []
    for name, figure in figures.items():
        path = folder / "figures" / f"{re.sub(r'[^A-Za-z0-9_-]', '_', name)}.png"
        with whole_file(path) as draft:
            figure.savefig(draft, dpi=120)
        shown.append({"name": name, "caption": figure.get_label(), "source": embedded(path)})
    return PAGES.get_template("report.html.j2").render(result=result, figures=shown)


def embedded(png: Path) -> str:
    """An image as the `src` of a page that needs no other file."""
    return "data:image/png;base64," + base64.b64encode(png.read_bytes()).decode()
