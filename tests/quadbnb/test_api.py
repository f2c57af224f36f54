"""The public surface is kept for good. A release may add to `api.txt`, and never take from it."""

import dataclasses
import inspect
import re
from pathlib import Path

import quadbnb as qb
from quadbnb import cli
from quadbnb.options import Options
from quadbnb.sensitivities.options import AnalysisOptions
from tests.support import run_cli

METHODS = {
    "Context": "rng",
    "Experiment": "plot table",
    "Expression": "T reshape shape sum",
    "Model": "add add_indicator add_sos1 add_sos2 binary continuous from_matrices integer maximise "
    "maximize minimise minimize semicontinuous set_bounds set_rhs value variables",
    "Point": "bounds duals problem reduced_costs rows tableau value variables",
    "QMST": "from_networkx tree",
    "Result": "from_dict save to_dict to_json",
    "Sensitivity": "plot points save to_dict to_json",
    "Structure": "cheapest",
    "UFL": "evaluate flows variables",
    "functions": "absolute exp log maximum minimum norm power sqrt",
}
MADE_BY_US = ("Context", "Experiment", "Expression", "Node", "Point", "Sensitivity", "Structure")
ATTRIBUTES = {
    "Context": "problem deadline incumbent objective cutoff nodes",
    "Node": "id parent depth bound",
    "Point": "context x depth bound probe",
    "Sensitivity": "problem method sense rows rhs notes seconds interrupted",
}


def signature(thing):
    if not callable(thing):
        return ""
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(thing).parameters.values()]
    return str(inspect.Signature(bare)).replace("<factory>", "...")


def surface(capsys):
    for name in (*qb.__all__, "compile"):
        thing = getattr(qb, name)
        is_error = inspect.isclass(thing) and issubclass(thing, Exception)
        if name == "Status":
            yield f"Status: {' '.join(thing)}"
        elif is_error:
            yield f"{name}: {thing.__base__.__name__}"
        else:
            yield name + ("" if name in MADE_BY_US else signature(thing))
        for member in METHODS.get(name, "").split():
            yield f"{name}.{member}{signature(getattr(thing, member))}"
        fields = {field.name for field in dataclasses.fields(thing)} if name in ATTRIBUTES else ()
        yield from (f"{name}.{key}" for key in ATTRIBUTES.get(name, "").split() if key in fields)
    for function, options in (("solve", Options), ("sensitivity", AnalysisOptions)):
        yield from (f"{function} {f.name}={f.default!r}" for f in dataclasses.fields(options))
    for command in cli.COMMANDS:
        run_cli(command, "--help")
        usage = capsys.readouterr().out.partition("\n\n")[0]
        yield f"quadbnb {command} {' '.join(re.findall(r'(?<=[ [])--?[a-z][a-z-]*', usage))}"


def test_names_signatures_and_flags_are_pinned(capsys):
    assert list(surface(capsys)) == Path(__file__).with_name("api.txt").read_text().splitlines()


def test_every_public_name_is_documented():
    docs = Path(__file__).parents[2] / "docs"
    manual = "".join(page.read_text() for page in docs.glob("*.md"))
    assert [name for name in qb.__all__ if not re.search(rf"\b{name}\b", manual)] == []
    assert [name for name in qb.__all__ if not inspect.getdoc(getattr(qb, name))] == []
