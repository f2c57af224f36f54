"""Refusing an argument of the wrong kind, such as a path in place of the problem that it holds."""

import os

from bnb.common import InputError
from bnb.problems.model.model import Model
from bnb.protocols import Problem
from bnb.result import Result


def check_problem(value: object) -> None:
    if not isinstance(value, Problem):
        raise InputError(f"expected a problem, not {_described(value, 'read')}")


def check_model(value: object, wanted: str) -> None:
    check_problem(value)
    if not isinstance(value, Model):
        raise InputError(f"{wanted} are for a general Model, not for {type(value).__name__}")


def check_result(value: object) -> None:
    if not isinstance(value, Result):
        raise InputError(f"expected a result, not {_described(value, 'read_result')}")


def _described(value: object, reader: str) -> str:
    if isinstance(value, str | os.PathLike):
        return f"a path; use quadbnb.{reader}"
    return "a problem" if isinstance(value, Problem) else type(value).__name__
