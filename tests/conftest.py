import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from olf_nest.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# One thread unless a test asks for more: threads that wait for each other crawl on a busy machine.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def data():
    """The folder of other people's measurements (docs/data.md)."""
    folder = Path(os.environ.get("OLF_NEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not folder.is_dir():
        pytest.skip("the published data sets are absent: set OLF_NEST_DATA (docs/data.md)")
    return folder


@pytest.fixture
def cli(capsys):
    """Run `olf-nest` in this process; gives its exit code, stdout and stderr."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code or 0, out=out, err=err)

    return run


@pytest.fixture
def nest():
    """PyNEST with an empty kernel, as at the top of a user's script."""
    from olf_nest.engine.kernel import load_nest

    nest = load_nest()
    nest.verbosity = nest.VerbosityLevel.QUIET
    nest.ResetKernel()
    return nest
