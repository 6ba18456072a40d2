"""Time `craft2023.recordings` without the SVM search, report included. The target is 60 s.

Usage: python benchmarks/craft_recordings.py [DIR]   (default: $OLF_NEST_DATA/craft2023)
"""

import sys
import tempfile
import time
from pathlib import Path

from olf_nest.running.runner import run

TARGET_S = 60


def main() -> None:
    settings = {"svm_search": False, "data": sys.argv[1] if len(sys.argv) > 1 else None}
    wall, cpu = time.perf_counter(), time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        result = run("craft2023.recordings", settings, threads=1, out=Path(folder) / "result")
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(
        f"{result.summary['cells']} cells: {wall:.1f} s, {cpu:.1f} s of CPU, "
        f"{result.run['peak_memory_mb']:.0f} MB (target: {TARGET_S} s)"
    )
    sys.exit(wall > TARGET_S)


if __name__ == "__main__":
    main()
