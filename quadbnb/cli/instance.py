"""The arguments that name an instance, for every command that reads one."""

import argparse
from typing import Any


def _setting(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key:
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    if key in ("path", "problem"):
        raise argparse.ArgumentTypeError(f"{key!r} is not a parameter of an instance")
    if key in ("keep", "forbid", "today"):
        return key, value  # ids stay text, with their leading zeros
    for kind in (int, float):
        try:
            return key, kind(value)
        except ValueError:
            continue
    return key, value


def add_instance_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the instance")
    parser.add_argument("--problem", metavar="KIND", help="for files that do not say")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        type=_setting,
        metavar="KEY=VALUE",
        help="give or override a parameter of the instance, such as p=15",
    )


def read_instance(arguments: argparse.Namespace) -> Any:
    from quadbnb.formats.instances import read

    return read(arguments.file, arguments.problem, **dict(arguments.set))
