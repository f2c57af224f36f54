"""``quadbnb compile``."""

import argparse

from quadbnb.recipes import KINDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("problems", nargs="*", metavar="PROBLEM", help=f"{', '.join(KINDS)}; by default all")
    add("--quiet", action="store_true", help="print no progress")


def run(arguments: argparse.Namespace) -> int:
    from quadbnb.compiling import compile

    seconds = compile(arguments.problems, verbose=not arguments.quiet)
    print(f"Compiled in {seconds:.0f} s of work." if seconds else "All was compiled already.")
    return 0
