"""Recording and checking proofs: their cost in time, memory and disk."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import common
from common import DATA, ROOT, geometric_mean, reference, table, target

import quadbnb as qb

CHECKER = ROOT / "quadbnb" / "proofs" / "checker.py"
MEASURED = """import runpy, sys
status = runpy.run_path(sys.argv[1])["main"](sys.argv[2:])
print(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
sys.exit(status)"""
UNRECORDED = """import json, sys, time, quadbnb as qb
for path, settings in json.loads(sys.argv[1]):
    problem, times = qb.read(path, **settings), []
    qb.solve(problem)
    while len(times) < 30 and sum(times) < 1:
        start = time.perf_counter()
        qb.solve(problem)
        times.append(time.perf_counter() - start)
    print(min(times))"""
REPEATS, REPEAT_SECONDS = 7, 1.0
"""A solve is repeated so often, or for so long, and its least time counts."""


def instances():
    """The name of each case, its file, and how to read it."""
    for row in reference("ufl"):
        if row["file"].startswith("squfl"):
            yield row["file"], DATA / "ufl" / row["file"], {}
    for exponent in (1, 2):
        yield f"capa, exponent {exponent}", DATA / "ufl" / "capa.txt", {"exponent": exponent}
    for row in reference("cfl"):
        settings = {"capacity": float(row["capacity"])} if row["capacity"] else {}
        name = f"cfl {Path(row['file']).stem} {row['capacity']}".strip()
        yield name, DATA / "cfl" / row["file"], {"problem": "cfl", **settings}
    for row in reference("pmedian"):
        if row["first"] == "60":
            settings = {"problem": "pmedian", "first": 60, "p": int(row["p"])}
            yield f"{row['file']}, p = {row['p']}", DATA / "pmedian" / row["file"], settings
    for row in reference("san-francisco"):
        pairs = (setting.split("=") for setting in row["set"].split())
        settings = {key: int(value) if value.isdigit() else value for key, value in pairs}
        yield f"San Francisco {row['set']}".strip(), DATA / "san-francisco" / "case.toml", settings
    yield "all of Bavaria", DATA / "balanced" / reference("balanced")[-1]["file"], {}


def least_time(solve, proof):
    """Each run writes a new file: replacing an old one makes ext4 wait for the disk."""
    times = []
    while len(times) < REPEATS and sum(times) < REPEAT_SECONDS:
        proof.unlink(missing_ok=True)
        result, seconds = common.timed(solve)
        times.append(seconds)
    return result, min(times)


def checked(instance, proof):
    """The stand-alone checker in a process of its own: accepted, seconds and megabytes."""
    start = time.monotonic()
    command = [sys.executable, "-I", "-c", MEASURED, CHECKER, instance, proof]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        print(done.stdout, done.stderr, file=sys.stderr)
        return False, time.monotonic() - start, 0.0
    return True, time.monotonic() - start, int(done.stdout.split()[-1]) / 2**10


def measured(name, path, settings, folder):
    problem, instance, proof = qb.read(path, **settings), folder / "i.npz", folder / "proof.npz"
    qb.write(instance, problem)
    qb.solve(problem, node_limit=2, proof=proof)  # loads the kernels
    plain, plain_seconds = least_time(lambda: qb.solve(problem), proof)
    result, seconds = least_time(lambda: qb.solve(problem, proof=proof), proof)
    accepted, check_seconds, megabytes = checked(instance, proof)
    accepted = accepted and result.status == plain.status in ("optimal", "infeasible")
    times = (plain_seconds, seconds, seconds / plain_seconds)
    size = os.path.getsize(proof) / 1e6
    return name, plain.nodes, result.nodes, *times, size, check_seconds, megabytes, accepted


def references():
    header = ("case", "nodes", "with a proof", "solve, s", "with a proof, s", "ratio", "file, MB")
    with tempfile.TemporaryDirectory() as folder:
        rows = table(
            (*header, "check, s", "check, MB", "accepted"),
            (measured(*case, Path(folder)) for case in instances()),
        )
    ratio, size, seconds, megabytes, accepted = ([row[k] for row in rows] for k in range(5, 10))
    mean = geometric_mean(ratio)
    target(f"every proof is accepted ({sum(accepted)} of {len(rows)})", all(accepted))
    target(f"recording at most doubles the solve in geometric mean ({mean:.2f})", mean <= 2)
    target(f"each check takes under 60 s ({max(seconds):.1f} at most)", max(seconds) < 60)
    target(f"and under 2 GB ({max(megabytes):.0f} MB at most)", max(megabytes) < 2000)
    target(f"each file is under 200 MB ({max(size):.1f} at most)", max(size) < 200)


def unrecorded():
    """Runs without a proof against the last release, which had no hooks for one."""
    chosen = ("squfl0", "capa, ", "111EuclS", "all of Bavaria")
    cases = [case for case in instances() if case[0].startswith(chosen)]
    listed = json.dumps([(str(path), settings) for _, path, settings in cases])
    before, now = (
        [*map(float, common.python_in(tree, "-c", UNRECORDED, listed).split())]
        for tree in (common.released_copy(), ROOT)
    )
    lines = ((case[0], a, b, b / a) for case, a, b in zip(cases, before, now, strict=True))
    rows = table(("case", "last release, s", "now, s", "ratio"), lines)
    mean = geometric_mean(row[-1] for row in rows)
    target(f"no slowdown without a proof ({mean:.2f} in geometric mean)", mean <= 1)


if __name__ == "__main__":
    common.main({"references": references, "unrecorded": unrecorded})
