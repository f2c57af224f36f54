"""The first solve of each problem, with an empty kernel cache, beside the released main's."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import common
from common import DATA, ROOT, python_in, table, target, timed

import quadbnb as qb

FILES = {
    "ufl": "ufl/squfl020-040.json",
    "qap": "qap/nug12.dat",
    "batch.nl": "minlp/batch.nl",
    "syn15m02m.nl": "minlp/syn15m02m.nl",
    "binary quadratic": "mbqp/bqp50-1.lp",
}


def cold(tree: Path, *arguments: Any) -> tuple[str, float]:
    with tempfile.TemporaryDirectory() as cache:
        return timed(lambda: python_in(tree, "-m", "quadbnb", *arguments, NUMBA_CACHE_DIR=cache))


def problems() -> None:
    common.need(*FILES.values())
    shares = {}

    def rows(folder: str) -> Iterator[list[Any]]:
        files = {name: DATA / file for name, file in FILES.items()}
        for kind in ("balanced", "pmedian", "qmst", "cfl"):
            files[kind] = Path(folder, f"{kind}.json")
            qb.write(files[kind], qb.generate(kind))
        for name, file in files.items():
            now = cold(ROOT, "solve", file, "--quiet")[1]
            before = cold(common.released_copy(), "solve", file, "--quiet")[1]
            shares[name] = now / before
            yield [name, now, before, shares[name]]

    with tempfile.TemporaryDirectory() as folder:
        table(["problem", "s", "the released main, s", "share"], rows(folder))
    small, worst = shares["batch.nl"], max(shares, key=shares.__getitem__)
    target(f"batch.nl in 0.6 of the released main's time ({small:.2f})", small <= 0.6)
    target(f"none is a third slower ({worst}: {shares[worst]:.2f})", shares[worst] <= 4 / 3)


def limit() -> None:
    common.need(FILES["qap"])
    text, _ = cold(ROOT, "solve", DATA / FILES["qap"], "--time-limit", 3, "--json", "--quiet")
    result = json.loads(text)
    spent = f"{result['seconds']:.2f} s, and {result['compile_seconds']:.1f} s compiling"
    target(f"nug12 ends optimal within a limit of 3 s ({spent})", result["status"] == "optimal")


def ahead() -> None:
    print(f"`quadbnb compile` takes {cold(ROOT, 'compile', '--quiet')[1]:.0f} s on all cores.")


if __name__ == "__main__":
    common.main({section.__name__: section for section in (problems, limit, ahead)})
