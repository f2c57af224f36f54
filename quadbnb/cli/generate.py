"""``quadbnb generate``. The flags of each problem come from its generator's signature."""

import argparse
import inspect
import typing

from quadbnb.cli import Parser
from quadbnb.cli.outputs import check_outputs
from quadbnb.generators import generator_for, generators


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", choices=generators(), help="%(choices)s")
    parser.add_argument("rest", metavar="...", nargs=argparse.REMAINDER, help="see PROBLEM --help")


def run(arguments: argparse.Namespace) -> int:
    from quadbnb.formats.instances import write

    generator = generator_for(arguments.problem)
    parser = Parser(prog=f"quadbnb generate {arguments.problem}", description=generator.__doc__)
    hints = typing.get_type_hints(generator)
    for name, parameter in inspect.signature(generator).parameters.items():
        kind = (typing.get_args(hints[name]) or (hints[name],))[0]
        flag, default = f"--{name.replace('_', '-')}", parameter.default
        if kind is bool:
            parser.add_argument(flag, action=argparse.BooleanOptionalAction, default=default)
        else:
            parser.add_argument(flag, type=kind, default=default, help=f"default: {default}")
    parser.add_argument("-o", "--output", metavar="FILE", required=True, help="where to write it")
    parameters = vars(parser.parse_args(arguments.rest))
    path = parameters.pop("output")
    check_outputs([path], ())
    write(path, generator(**parameters))
    return 0
