"""``quadbnb solve``."""

import argparse
import sys
from typing import Any

import quadbnb
from quadbnb.cli.instance import add_instance_arguments, read_instance
from quadbnb.cli.outputs import check_outputs, check_suffix, stdout_to_stderr

_VALUED: dict[str, list[tuple[str, Any, str, str]]] = {
    "limits": [
        ("gap", float, "G", "relative gap at which to stop (1e-4); 0 is to numerical tolerance"),
        ("absolute-gap", float, "G", "also stop when objective and bound are this close"),
        ("cutoff", float, "V", "seek only solutions better than V"),
        ("time-limit", float, "S", "seconds"),
        ("node-limit", int, "N", "0 gives the closed-form bound and starting heuristics only"),
        ("memory-limit", float, "MB", "megabytes for this process"),
    ],
    "method (see `quadbnb list`)": [
        ("relaxation", str, "NAME", "default: the fastest that holds the cuts and constraints"),
        ("cuts", str, "A,B", "cut families, default, or none"),
        ("cut-rounds", int, "N", "at most N rounds of separation a node"),
        ("heuristics", str, "A,B", "heuristics, default, or none"),
        ("branching", str, "NAME", "branching rule"),
        ("node-selection", str, "NAME", "default: best-bound, or plunging for outer"),
        ("seed", int, "N", "default: 0; any other also permutes a general model"),
        ("start", str, "RESULT.json", "a first incumbent"),
        ("debug-solution", str, "RESULT.json", "a known optimum that nothing may cut off"),
    ],
    "planning (see also --set keep=A,B, forbid=, today= and max_distance=)": [
        ("alternatives", int, "K", "also prove the K next best sets of sites, or integer values"),
    ],
    "long runs": [
        ("checkpoint", str, "FILE", "save the search at intervals and at every stop"),
        ("checkpoint-every", float, "S", "seconds between checkpoints (60 or more by default)"),
        ("resume", str, "FILE", "continue from a checkpoint"),
        ("workers", int, "N", "local processes"),
        ("scheduler", str, "ADDRESS", "a Dask scheduler"),
    ],
}
_OTHER_OPTIONS = ("proof", "plugins", "assume_convex", "recognise", "presolve", "flows", "record")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_instance_arguments(parser)
    groups = [parser.add_argument_group(title) for title in _VALUED]
    for group, options in zip(groups, _VALUED.values(), strict=True):
        for name, kind, metavar, text in options:
            action = "append" if metavar == "A,B" else "store"
            group.add_argument(f"--{name}", action=action, type=kind, metavar=metavar, help=text)
    add = groups[1].add_argument
    add("--plugin", dest="plugins", action="append", metavar="FILE.py", help="your own plugins")
    add("--assume-convex", action="store_true", help="take a model's convexity on trust")
    add("--no-recognise", dest="recognise", action="store_false", help="do not look for a UFL")
    add("--no-presolve", dest="presolve", action="store_false", help="search a model as given")
    add = parser.add_argument_group("output").add_argument
    add("--conflict", action="store_true", help="name rows that make a model infeasible")
    add("--json", action="store_true", help="print the result as JSON, and nothing else")
    add("-o", "--output", metavar="RESULT.json", help="save the result")
    add("--proof", metavar="PROOF.npz", help="record a proof of the bound, for `quadbnb check`")
    add("--quiet", action="store_true", help="print no progress")
    add("--report", metavar="PAGE.html", help="write a page with plots")
    add(
        "--export",
        action="append",
        default=[],
        metavar="FILE",
        help="a plan: .xlsx, .csv, .geojson",
    )
    add("--export-tree", metavar="FILE.dot", help="the search tree")
    add("--export-cuts", metavar="FILE.csv", help="the cuts that were used")
    add("--flows", action="store_true", help="add each site's share of each customer (ufl)")
    add("--record", action="store_true", help="add the search tree and the cuts to the result")


def _drawn(arguments: argparse.Namespace) -> tuple[str | None, ...]:
    """The outputs that need the search to be recorded."""
    return arguments.report, arguments.export_tree, arguments.export_cuts


def _check_outputs(arguments: argparse.Namespace, problem: Any) -> None:
    from quadbnb.formats.instances import files_of

    inputs = [*files_of(arguments.file), *(arguments.plugins or ())]
    if arguments.resume and not arguments.checkpoint:
        inputs.append(arguments.resume)
    outputs = (arguments.output, arguments.checkpoint, arguments.proof, *arguments.export)
    check_outputs((*outputs, *_drawn(arguments)), inputs)
    check_suffix("--proof", arguments.proof, ".npz")
    check_suffix("-o", arguments.output, ".json", "; see --export and --report")
    check_suffix("--report", arguments.report, ".html")
    check_suffix("--export-tree", arguments.export_tree, ".dot", "; --report draws the tree")
    check_suffix("--export-cuts", arguments.export_cuts, ".csv")
    if arguments.export:
        from quadbnb.formats.cases import check_export

        for path in arguments.export:
            check_export(path, problem)
    if arguments.report:
        from quadbnb.extras import require

        require("matplotlib", "plot")


def run(arguments: argparse.Namespace) -> int:
    import dataclasses

    from quadbnb.arguments import check_model
    from quadbnb.progress import summary
    from quadbnb.solving import solve

    names = [row[0].replace("-", "_") for rows in _VALUED.values() for row in rows]
    given = {name: getattr(arguments, name) for name in (*names, *_OTHER_OPTIONS)}
    options = {name: value for name, value in given.items() if value is not None}
    options["record"] = arguments.record or any(_drawn(arguments))
    problem = read_instance(arguments)
    _check_outputs(arguments, problem)
    if arguments.conflict:
        check_model(problem, "conflicts")
    with stdout_to_stderr():
        recorded = solve(problem, verbose=not arguments.quiet, **options)
        if arguments.conflict:
            from quadbnb.subsolves.conflicts import with_conflict

            recorded = with_conflict(problem, recorded)
    result = recorded if arguments.record else dataclasses.replace(recorded, tree=(), cuts=())
    try:  # the files first, since a closed pipe ends the command
        if arguments.output:
            result.save(arguments.output)
        _export(arguments, problem, recorded)
    finally:
        print(result.to_json().rstrip() if arguments.json else summary(problem, result))
    return 130 if result.status == "interrupted" else 0


def _export(arguments: argparse.Namespace, problem: Any, result: Any) -> None:
    for path in arguments.export:
        if result.solution is None:
            print(f"quadbnb: {path} is not written, since there is no solution", file=sys.stderr)
        else:
            quadbnb.write_solution(path, problem, result)
    if arguments.report:
        quadbnb.write_report(arguments.report, problem, result)
    if arguments.export_tree:
        quadbnb.write_tree(arguments.export_tree, result)
    if arguments.export_cuts:
        quadbnb.write_cuts(arguments.export_cuts, result)
