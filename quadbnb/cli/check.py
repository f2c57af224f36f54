"""``quadbnb check``."""

import argparse
import math

from quadbnb.cli.instance import add_instance_arguments, read_instance


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_instance_arguments(parser)
    parser.add_argument("result", metavar="RESULT.json", help="a result, or a QAPLIB .sln file")
    parser.add_argument("--proof", metavar="PROOF.npz", help="also confirm the bound by this proof")


def run(arguments: argparse.Namespace) -> int:
    from bnb.common import InvalidSolution
    from quadbnb.checking import check, check_proof

    problem = read_instance(arguments)
    try:
        if arguments.proof is None:
            value, verdict = check(problem, arguments.result), None
        else:
            value, verdict = check_proof(problem, arguments.result, arguments.proof)
    except InvalidSolution as error:
        print(f"wrong: {error}")
        return 1
    if value < math.inf:
        print(f"feasible, with objective {value:.10g}")
    if verdict is not None:
        print(verdict)
    return 0
