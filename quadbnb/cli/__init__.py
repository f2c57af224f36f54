"""The command line. Each command is a module with `add_arguments(parser)` and `run(arguments)`.

A command imports the solver inside `run`, so that `--help` is quick.
"""

import argparse
import atexit
import errno
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from quadbnb.versions import VERSION

COMMANDS = {
    "solve": ("solve", "solve an instance"),
    "check": ("check", "re-evaluate a saved solution"),
    "generate": ("generate", "write a seeded random instance"),
    "experiment": ("experiment", "run instances against configurations, and tabulate"),
    "sensitivity": ("sensitivity", "bound the optimum as right-hand sides change"),
    "compile": ("compiling", "compile the kernels ahead of their first use"),
    "list": ("listing", "show problems, relaxations, cuts, heuristics, rules and plugins"),
}


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}\n")


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = Parser(
        prog="quadbnb",
        description="Proven optima for quadratic facility location, its 0-1 relatives, and MINLP.",
    )
    parser.add_argument("-v", "--version", action="version", version=f"quadbnb {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (module, summary) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if argv and argv[0] == name:
            implementation = importlib.import_module(f"quadbnb.cli.{module}")
            implementation.add_arguments(command)
            command.set_defaults(run=implementation.run)
    if not argv:
        parser.error(f"give a command: {', '.join(COMMANDS)}; see --help")
    return parser.parse_args(argv)


def _complain(message: object) -> None:
    print(f"quadbnb: {' '.join(str(message).splitlines())}", file=sys.stderr)


def _run(argv: list[str]) -> int:
    arguments = None if "-AMPL" in argv else _parse(argv)
    from bnb.common import InputError, PluginError
    from bnb.limits import compile_quietly

    if getattr(arguments, "quiet", False):
        compile_quietly()
    try:
        if arguments is None:
            from quadbnb import ampl

            return ampl.main(argv)
        status = int(arguments.run(arguments))
        sys.stdout.flush()
        return status
    except InputError as error:
        _complain(error)
        return 2
    except PluginError as error:
        from quadbnb.plugins import place_of_fault

        _complain(f"{error}{place_of_fault(error)}")
        return 1


def main(argv: Sequence[str] | None = None) -> int:
    atexit.register(gc.freeze)  # the last collection would only walk numba's objects, slowly
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain(f"warning: {message}")
            return _run(list(sys.argv[1:] if argv is None else argv))
    except MemoryError:
        _complain("out of memory")
        return 1
    except KeyboardInterrupt:
        return 130
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            if error.errno != errno.ENOSPC:
                raise
            _complain(error.strerror)
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or exiting fails again
        return 1
