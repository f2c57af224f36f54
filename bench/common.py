"""What the benchmark scripts share. Import it first: it holds the libraries to one thread."""

import argparse
import contextlib
import csv
import functools
import json
import math
import os
import platform
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[_name] = "1"

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("QUADBNB_DATA", ROOT.parent / "shared" / "data"))
RELEASED = "f2ee847"


class MissingData(Exception):
    pass


def need(*names: str) -> None:
    """Raise MissingData unless these files or folders of the public instances are there."""
    if missing := [name for name in names if not (DATA / name).exists()]:
        raise MissingData(f"{', '.join(missing)} not found in {DATA}; set QUADBNB_DATA")


def reference(folder: str) -> list[dict[str, str]]:
    need(f"{folder}/reference.csv")
    with open(DATA / folder / "reference.csv", newline="") as file:
        return list(csv.DictReader(file))


def peer_seconds(default: float) -> float:
    """The cap on each run of another solver."""
    return float(os.environ.get("QUADBNB_PEER_SECONDS", default))


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.3g}" if abs(value) < 100 else f"{value:.0f}"
    return "-" if value is None else str(value)


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> list[Sequence[Any]]:
    """Print a Markdown table, each row as it comes. Floats get three digits; strings stay."""
    print(f"| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    printed = []
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)
        printed.append(row)
    print()
    return printed


def target(text: str, met: bool) -> None:
    print(f"- {'met' if met else 'MISSED'}: {text}", flush=True)


def geometric_mean(values: Iterable[float], shift: float = 0.0) -> float:
    logs = [math.log(value + shift) for value in values]
    return math.exp(sum(logs) / len(logs)) - shift


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def capped(seconds: float, finished: bool) -> str:
    """A peer's time, marked if it ran into its cap."""
    return _cell(seconds) if finished else f"> {seconds:.0f}"


def peak_megabytes() -> float:
    """This process's own. On Linux, getrusage would count its parent's peak too."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def isolated(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a module-level function in a new process: for its own peak memory, or a peer's noise."""
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


@functools.cache
def released_copy() -> Path:
    """The last release, unpacked from git. It is kept in out/, and so are its compiled kernels."""
    folder = ROOT / "out" / f"released-{RELEASED}"
    if not folder.exists():
        folder.parent.mkdir(exist_ok=True)
        archive = folder.with_suffix(".tar")
        subprocess.run(["git", "-C", ROOT, "archive", "-o", archive, RELEASED], check=True)
        with tarfile.open(archive) as packed:
            packed.extractall(folder, filter="data")
        archive.unlink()
    return folder


def python_in(tree: Path, *arguments: Any, **environment: str) -> str:
    """What Python prints for these arguments when it imports quadbnb from this tree."""
    command = [sys.executable, *map(str, arguments)]
    return subprocess.check_output(command, cwd=tree, env=_variables(tree) | environment, text=True)


def turns(tree: Path, *arguments: Any) -> Iterator[Any]:
    """The same, for a script that prints a line of JSON for each line that it reads.

    It is idle in between, so solvers can take turns and meet the machine in the same state.
    """
    command, pipe = [sys.executable, *map(str, arguments)], subprocess.PIPE
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, env=_variables(tree), text=True, bufsize=1
    ) as child:
        with contextlib.suppress(BrokenPipeError):
            while child.stdin.write("\n") and (line := child.stdout.readline()):
                yield json.loads(line)
        child.communicate()
    if child.returncode:
        raise SystemExit(f"the timings in {tree} failed")


def _variables(tree: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(tree), "QUADBNB_DATA": str(DATA.resolve())}


def main(sections: dict[str, Callable[[], None]]) -> None:
    """Run the sections named on the command line, or all of them."""
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    chosen = parser.parse_args().sections or list(sections)
    if unknown := set(chosen) - set(sections):
        parser.error(f"unknown section {min(unknown)}; choose from: {', '.join(sections)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in chosen:
        print(f"\n## {name}\n", flush=True)
        try:
            sections[name]()
        except MissingData as error:
            print(f"Not run: {error}", flush=True)
