"""``quadbnb sensitivity``."""

import argparse
import sys
from typing import Any

from quadbnb.cli.instance import add_instance_arguments, read_instance
from quadbnb.cli.outputs import check_outputs, check_suffix

_MOST_OPEN = 20
_OPTIONS: list[tuple[str, Any, str, str]] = [
    ("method", str, "M", "best (the default), aimed, shor1, shor2 or continuous"),
    ("parts", int, "N", "parts of the range that get multipliers of their own"),
    ("gap", float, "G", "relative gap at which the solve of a point stops (1e-4)"),
    ("time-limit", float, "S", "seconds for the whole analysis"),
    ("tolerance", float, "T", "SCS's tolerance (1e-5); the bounds hold at any"),
    ("iterations", int, "N", "SCS's iterations for each SDP (2500)"),
]


def _range(text: str) -> tuple[str, tuple[float, ...]]:
    row, _, ends = (part.strip() for part in text.rpartition("="))
    try:
        numbers = tuple(map(float, ends.split(":")))
    except ValueError:
        numbers = ()
    if not row or not 1 <= len(numbers) <= 3:
        raise argparse.ArgumentTypeError(f"{text!r} is not ROW=LO:HI or ROW=LO:HI:STEP")
    return row, numbers * 2 if len(numbers) == 1 else numbers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_instance_arguments(parser)
    add = parser.add_argument
    add(
        "--vary",
        action="append",
        default=[],
        type=_range,
        metavar="ROW=LO:HI[:STEP]",
        help="a row of a model, or budget, p or max_open; several rows may vary",
    )
    add("--points", metavar="TABLE", help="the points to list: CSV or xlsx, a column for each row")
    add("--exact", action="store_true", help="also solve each point")
    add("--saved", action="store_true", help="FILE is a saved function: evaluate it")
    for name, kind, metavar, text in _OPTIONS:
        add(f"--{name}", type=kind, metavar=metavar, help=text)
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the answer as JSON, and nothing else")
    add("-o", "--output", metavar="FUNCTION.json", help="save the function, or a .csv table")
    add("--export", metavar="TABLE.csv", help="save the table of the points")
    add("--plot", metavar="FIGURE", help="draw the curve, as .png, .svg or .pdf")
    add("--quiet", action="store_true", help="print no progress")


def _check_outputs(arguments: argparse.Namespace) -> None:
    from bnb.common import InputError
    from quadbnb.formats.instances import files_of

    inputs = [*files_of(arguments.file), arguments.points]
    check_outputs((arguments.output, arguments.export, arguments.plot), inputs)
    if not (arguments.output or "").lower().endswith(".csv"):
        check_suffix("-o", arguments.output, ".json", "; see --export and --plot")
    if arguments.export and not arguments.export.lower().endswith(".csv"):
        raise InputError(f"{arguments.export}: the table is exported as .csv")
    if arguments.plot:
        from quadbnb.sensitivities.plot import figure_format

        figure_format(arguments.plot)


def _saved(arguments: argparse.Namespace, vary: dict[str, Any], options: dict[str, Any]) -> Any:
    import dataclasses

    from bnb.common import InputError
    from quadbnb.sensitivities.function import read_sensitivity
    from quadbnb.sensitivities.ranges import question_of

    if options or arguments.exact or arguments.set or arguments.problem:
        raise InputError("with --saved nothing is solved: give only ranges, points and outputs")
    saved = read_sensitivity(arguments.file)
    if not vary and not arguments.points:
        return saved
    question = question_of(vary, arguments.points, saved.rows)
    if set(question.rows) != set(saved.rows):
        raise InputError(f"{arguments.file}: this is a function of {', '.join(saved.rows)}")
    rhs = question.points[:, [question.rows.index(row) for row in saved.rows]]
    return dataclasses.replace(saved, rhs=rhs, notes=(), interrupted=False, _solved={})


def _cells(point: dict[str, Any], solved: bool, maximise: bool) -> list[str]:
    from decimal import ROUND_CEILING, ROUND_FLOOR, Context

    cells = [f"{value:.14g}" for value in point["rhs"].values()]
    if point["bound"] is None:
        cells.append("infeasible" if point["infeasible"] else "none")
    else:  # rounded outwards, so that what is printed is a bound too
        digits = Context(prec=9, rounding=ROUND_CEILING if maximise else ROUND_FLOOR)
        cells.append(f"{float(digits.create_decimal(point['bound'])):.9g}")
    if solved:
        objective, gap = point.get("objective"), point.get("gap")
        cells.append("-" if objective is None else f"{objective:.9g}")
        cells.append("-" if gap is None else f"{gap:.3%}")
        cells.append(point.get("status", "-").replace("node_limit", "heuristic"))
    return cells


def _table(answer: Any) -> str:
    from quadbnb.sensitivities.storage import open_sites, travel_keys

    points, maximise = answer.points, answer.sense == "maximise"
    solved = any("status" in point for point in points)
    header = [*answer.rows, "upper bound" if maximise else "lower bound"]
    lines = [header + ["objective", "gap", "status"] * solved]
    lines += [_cells(point, solved, maximise) for point in points]
    for key in travel_keys(points):
        form = ".1%" if key.startswith("share_") else ".5g"
        values = (point.get("travel", {}).get(key) for point in points)
        cells = ("-" if value is None else f"{value:{form}}" for value in values)
        name = key.removeprefix("share_").removesuffix("_distance").replace("_", " ")
        lines = [[*line, cell] for line, cell in zip(lines, (name, *cells), strict=True)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    text = ["  ".join(map(str.rjust, line, widths)) for line in lines]
    if any(opened := [open_sites(point) or [] for point in points]):
        shown = (
            ", ".join(ids[:_MOST_OPEN]) + f", ... ({len(ids)} in all)" * (len(ids) > _MOST_OPEN)
            for ids in opened
        )
        text = [f"{line}  {ids or '-'}" for line, ids in zip(text, ("open", *shown), strict=True)]
    return "\n".join(text)


def run(arguments: argparse.Namespace) -> int:
    from bnb.common import InputError

    vary = dict(arguments.vary)
    if len(vary) < len(arguments.vary):
        raise InputError("--vary names the same row twice")
    names = (name.replace("-", "_") for name, *_ in _OPTIONS)
    options = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    _check_outputs(arguments)
    if arguments.saved:
        answer = _saved(arguments, vary, options)
    else:
        from quadbnb.formats.text import naming
        from quadbnb.sensitivities.analysis import sensitivity

        options |= {"exact": arguments.exact, "verbose": not arguments.quiet}
        problem = read_instance(arguments)
        with naming(arguments.file):
            answer = sensitivity(problem, vary, points=arguments.points, **options)
    try:
        for path in filter(None, (arguments.output, arguments.export)):
            answer.save(path)
        if arguments.plot:
            answer.plot(arguments.plot)
    finally:
        print(answer.to_json().rstrip() if arguments.json else _table(answer))
    for note in answer.notes:
        if arguments.saved or not note.startswith("warning: "):  # those were said on reading
            print(f"quadbnb: {note}", file=sys.stderr)
    return 130 if answer.interrupted and not arguments.saved else 0
