"""A function called in a process of its own, which never outlives its parent.

multiprocessing would hand the child this rank's place in MPI, and import the user's script again.
"""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from olf_nest.cluster.ranks import solitary_environment
from olf_nest.cluster.failures import explain_failure
from olf_nest.errors import OlfNestError, SimulationError

# Ctrl-C reaches the whole process group, and is the parent's to answer.
_START = (
    "import pickle, signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    "job = open(int(sys.argv[1]), 'r+b'); sys.path[:] = pickle.load(job); "
    "from olf_nest.cluster.children import serve; serve(job)"
)


class Child:
    """Starts `call()`, which must be picklable, with `threads` for OpenMP and BLAS."""

    def __init__(self, call: Callable[[], object], threads: int) -> None:
        self._job = tempfile.TemporaryFile()  # noqa: SIM115
        pickle.dump(sys.path, self._job)
        pickle.dump(call, self._job)
        self._job.flush()
        self._answer_at = self._job.tell()
        self._job.seek(0)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, str(self._job.fileno())],
            stdin=subprocess.PIPE,
            pass_fds=[self._job.fileno()],
            env=solitary_environment() | {"OMP_NUM_THREADS": str(threads)},
        )

    def ended(self) -> bool:
        return self._process.poll() is not None

    def failure(self) -> OlfNestError | None:
        """Wait for the end. A fault of ours has its traceback as a note."""
        code = self._process.wait()
        self._job.seek(self._answer_at)
        with suppress(EOFError, pickle.UnpicklingError):
            return pickle.load(self._job)
        if code >= 0:
            return SimulationError(f"The worker process ended early, with exit code {code}.")
        hint = " Memory may have run out: use fewer workers." if -code == signal.SIGKILL else ""
        return SimulationError(f"The worker process was ended ({signal.strsignal(-code)}).{hint}")

    def stop(self) -> None:
        self._process.kill()
        self._process.communicate()
        self._job.close()


def serve(job: Any) -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    failure = None
    try:
        pickle.load(job)()
    except Exception as error:
        failure = explain_failure(error)
        if failure is None:
            failure = OlfNestError(f"{type(error).__name__}: {error}")
            failure.add_note(traceback.format_exc())
    job.seek(0, os.SEEK_END)
    pickle.dump(failure, job)
    job.close()


def _exit_with_parent() -> None:
    os.read(0, 1)  # returns when the parent's end of the pipe closes, even after SIGKILL
    os._exit(1)
