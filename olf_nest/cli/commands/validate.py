"""`olf-nest validate`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from olf_nest.cli import options


def validate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write, or to resume.")],
    scale: Annotated[
        str | None,
        typer.Option(
            metavar="quick|paper", help="The size to judge. [default: quick; with --from, paper]"
        ),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this experiment or study; may be repeated."),
    ] = None,
    collect: Annotated[
        list[Path] | None,
        typer.Option(
            "--from",
            metavar="DIR",
            help="Judge the results or summaries in this folder and run nothing; may be repeated.",
        ),
    ] = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    workers: Annotated[int, typer.Option(help="Processes that share an experiment's tasks.")] = 1,
    force: Annotated[bool, typer.Option("--force", help="Run finished experiments again.")] = False,
    seeds: Annotated[
        int | None, typer.Option(metavar="N", help="At most this many seeds of an experiment.")
    ] = None,
    keep: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep a summary of each run here; skip those it has."),
    ] = None,
) -> None:
    """Run every experiment and write one scorecard of all claims."""
    from olf_nest.progress import showing_progress
    from olf_nest.report.tallies import count_tables, findings, headlines, seeds_in_words
    from olf_nest.running import validation

    with showing_progress():
        result = validation.validate(
            out,
            scale=scale,
            only=only or (),
            collect=collect or (),
            seed=1 if seed is None else seed,
            threads=threads,
            workers=workers,
            force=force,
            seeds=seeds,
            keep=keep,
        )
    for label, rows in count_tables(result).items():
        print(f"{label:46}  held  failed  not judged")
        for name, _, held, failed, unjudged in rows:
            print(f"  {name:44}{held:6}{failed:8}{unjudged:12}")
    for row in result.experiments.query("status != 'judged'").itertuples():
        print(f"{row.experiment}: {row.status}. {row.detail}".splitlines()[0].strip())
    for some in result.experiments.query("status == 'judged' & seeds_missing > 0").to_dict(
        "records"
    ):
        print(f"{some['experiment']}: seeds {seeds_in_words(some)}. {some['detail']}".strip())
    print("", *headlines(result), *findings(result), sep="\n")
    print(f"\nReport: {(out / 'report.html').resolve()}")
    if result.summary["experiments_stopped"]:
        print("olf-nest: Some experiments failed. The same command retries them.", file=sys.stderr)
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    app.command()(validate)
