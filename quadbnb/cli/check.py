"""``quadbnb check``."""

import argparse

from quadbnb.cli.instance import add_instance_arguments, read_instance


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_instance_arguments(parser)
    parser.add_argument("result", metavar="RESULT.json", help="a result, or a QAPLIB .sln file")


def run(arguments: argparse.Namespace) -> int:
    from bnb.common import InvalidSolution
    from quadbnb.checking import check

    problem = read_instance(arguments)
    try:
        value = check(problem, arguments.result)
    except InvalidSolution as error:
        print(f"wrong: {error}")
        return 1
    print(f"feasible, with objective {value:.10g}")
    return 0
