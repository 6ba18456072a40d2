"""`olf-nest run`."""

from itertools import count
from pathlib import Path

import typer

from olf_nest.cli import options


def run(
    experiment: options.Target,
    scale: options.Scale = None,
    assignments: options.Assignments = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    out: options.Out = None,
    force: options.Force = False,
) -> None:
    """Run an experiment and write its result folder (by default, a new one under results/)."""
    from olf_nest.cli.printing import print_result
    from olf_nest.progress import showing_progress
    from olf_nest.running.catalogue import make_request
    from olf_nest.running.runner import run_request
    from olf_nest.settings import parse_assignments

    settings = parse_assignments(assignments or [])
    request = make_request(experiment, scale=scale, seed=seed, settings=settings)
    out = out or _new_folder(f"{request.experiment.name}-{request.scale}")
    with showing_progress():
        result = run_request(request, threads=threads, out=out, force=force)
    print_result(result, out)


def _new_folder(name: str) -> Path:
    folders = (Path("results") / f"{name}-{number}" for number in count(1))
    return next(folder for folder in folders if not folder.exists())


def register(app: typer.Typer) -> None:
    app.command()(run)
