"""``quadbnb experiment``."""

import argparse
import signal
import sys
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("plan", metavar="PLAN.toml", help="instances, configurations and seeds")
    add("-o", "--output", required=True, metavar="FOLDER", help="where runs and tables are kept")
    add("--workers", type=int, metavar="N", help="runs at a time (1, or all a cluster can take)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add("--retry", action="store_true", help="repeat the runs that failed, crashed or hung")
    add("--quiet", action="store_true", help="print no progress")


def run(arguments: argparse.Namespace) -> int:
    from quadbnb.experiments.running import experiment

    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        outcome = experiment(
            arguments.plan,
            arguments.output,
            workers=arguments.workers,
            scheduler=arguments.scheduler,
            retry=arguments.retry,
            verbose=not arguments.quiet,
        )
    except KeyboardInterrupt:
        print("quadbnb: stopped; finished runs are saved, so run again to go on", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, previous)
    print(f"{outcome}\n\nAll tables and figures: {Path(arguments.output) / 'report.html'}")
    answered = any(row["nodes"] is not None for row in outcome.runs)
    return 0 if answered and not outcome.disagreements else 1
