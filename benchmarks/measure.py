"""Timing, memory and table printing for the benchmarks."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import psutil

BASELINE = "0b2a40e"
ROOT = Path(__file__).parents[1]
SHARED_DATA = Path(
    os.environ.get("GRAINSMITH_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")
)


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    """Give the shortest wall time in seconds, which other programs disturb least."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def run_fresh(code: str) -> tuple[float, int]:
    """Run Python code in a new process. Give its seconds and its peak bytes, children included."""
    start = time.perf_counter()
    process = psutil.Popen([sys.executable, "-c", code])
    peak = 0
    while process.poll() is None:
        try:
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        except psutil.Error:
            pass  # one of them has just ended
        time.sleep(0.02)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, code)
    return time.perf_counter() - start, peak


def unpack_baseline(folder: Path) -> Path:
    """Give the source of the release that times are compared with."""
    source = folder / "baseline"
    subprocess.run(["git", "archive", "-o", f"{source}.tar", BASELINE], cwd=ROOT, check=True)
    shutil.unpack_archive(f"{source}.tar", source)
    return source


def importing(folder: Path) -> str:
    return f"import sys; sys.path.insert(0, {str(folder / 'src')!r}); import napari_grainsmith as g"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown that can go straight into the docs."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(str(cell) for cell in row) + " |", flush=True)
    print()
