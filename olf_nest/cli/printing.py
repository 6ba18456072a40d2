"""A result on the terminal."""

from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.table import Table

if TYPE_CHECKING:
    from olf_nest.result import Result

_SUMMARY_LINES = 24


def print_result(result: "Result", folder: Path) -> None:
    """Notes, headline numbers, measured beside expected, and last the report's path."""
    from olf_nest.report.wording import claims_by_source, summary_rows

    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 140
    for note in result.run.get("notes", []):
        console.print(note)
    numbers = Table(box=None, show_header=False, pad_edge=False)
    numbers.add_column(no_wrap=True)
    numbers.add_column(no_wrap=True)
    for row in summary_rows(result)[:_SUMMARY_LINES]:
        numbers.add_row(row.key, f"{row.value} {row.unit}", row.words)
    if len(result.summary) > _SUMMARY_LINES:
        numbers.add_row(f"... and {len(result.summary) - _SUMMARY_LINES} more in summary.json")
    console.print(numbers)
    run = result.run
    for heading, own in claims_by_source(run.get("experiment", ""), run.get("claims", [])).items():
        columns = ("figure", "text", "published", "measured")
        claims = Table("Source", "Claim", "Expected", "Measured", "Verdict", box=None)
        claims.pad_edge = False
        for claim in own:
            verdict = ": ".join(filter(None, (claim["verdict"], claim.get("reason"))))
            claims.add_row(*(claim[column] for column in columns), verdict)
        console.print(f"\n{heading}")
        console.print(claims)
    print(f"\nReport: {(folder / 'report.html').resolve()}")
