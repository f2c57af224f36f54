import random
import re

import pytest

import quadbnb as qb
from quadbnb.experiments.plan import check_names, read_plan
from quadbnb.experiments.running import experiment
from tests.support import ROOT

GENERATED = '[[instances]]\ngenerator = "ufl"\nsizes = [{ sites = 4, customers = 5 }]\n'
PLAN = GENERATED + '[configurations."größer"]\nnode-limit = 5\n'


def plan_of(tmp_path, text, encoding="utf-8"):
    (tmp_path / "plan.toml").write_bytes(text.encode(encoding))
    return read_plan(tmp_path / "plan.toml")


@pytest.mark.parametrize("path", sorted((ROOT / "examples" / "plans").glob("*.toml")))
def test_the_shipped_plans_are_valid(path):
    plan = read_plan(path)
    check_names(plan, {source.load().kind for source in plan.sources})
    assert plan.baseline == "no cuts" and plan.optimum is not None


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_plan_is_read_however_it_was_saved(tmp_path, encoding):
    plan = plan_of(tmp_path, PLAN.replace("\n", "\r\n"), encoding)
    assert plan.configurations == {"größer": {"time_limit": 3600, "node_limit": 5}}


def test_globs_start_from_the_plan_and_equal_names_are_told_apart(tmp_path):
    base = tmp_path / "odd [folder]"
    for name in ("a/x.json", "b/x.json", "b/y.json"):
        (base / name).parent.mkdir(parents=True, exist_ok=True)
        qb.write(base / name, qb.generate("ufl", sites=2, customers=2))
    plan = plan_of(base, "instances = ['a\\x.json', 'b/*.json']\n[configurations.a]")
    assert [source.name for source in plan.sources] == ["a/x.json", "b/x.json", "y"]


def test_a_plan_finds_a_file_whatever_its_capitals_and_the_form_of_its_accents(tmp_path):
    qb.write(tmp_path / "Gro\u0308sse.JSON", qb.generate("ufl", sites=2, customers=3))
    (source,) = plan_of(tmp_path, "instances = ['grösse.json']\n[configurations.a]").sources
    assert source.load().service_cost.shape == (2, 3)


def test_a_sweep_takes_its_lists_in_step(tmp_path):
    sweep = "set.exponent = 3\nsweep = { min_open = [1, 2], max_open = [2, 3] }\n"
    sources = plan_of(tmp_path, GENERATED + sweep + "[configurations.a]").sources
    assert [source.name for source in sources] == ["ufl-4x5-s0 min_open=1", "ufl-4x5-s0 min_open=2"]
    assert (sources[1].load().open_range, sources[1].load().exponent) == ((2, 3), 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "a plan needs `instances`"),
        (GENERATED, "a plan needs `configurations`"),
        ("format_version = 2\n" + PLAN, "format_version is 2"),
        ("seed = 1\n" + PLAN, "unknown key 'seed'"),
        ("seeds = 3\n" + PLAN, "must be a list, such as"),
        ("seeds = [1, 1]\n" + PLAN, "1 more than once"),
        ("baseline = 'x'\n" + PLAN, "baseline is 'x'; choose from: größer"),
        ("start_from_optimum = 'no'\n" + PLAN, "true or false"),
        (PLAN + "seeds = [1]", "belongs at the top"),
        (PLAN + "set = { p = 1 }", "belongs in [[instances]]"),
        (GENERATED + "[[configurations]]\nname = 'a'", "[configurations.NAME]"),
        ("sites = 'sites.csv'", "this is a case"),
        (PLAN + "gap = 5", "configuration 'größer': gap is 5"),
        (PLAN + "cut = 'vub'", "unknown option 'cut'"),
        (PLAN + "cuts = 'vbu'", "unknown cuts 'vbu'; choose from: default, vub"),
        (PLAN + "plugins = ['no.py']", "no.py: cannot be read"),
        (PLAN + "checkpoint = 'c'", "one checkpoint cannot serve many runs"),
        (PLAN + "debug_solution = true", "needs start_from_optimum"),
        (PLAN + "gap = ", "not valid TOML"),
        (GENERATED + PLAN, "listed twice"),
        (PLAN.replace("sites", "size"), "unknown parameter 'size'"),
        ("instances = ['*.dat']\n[configurations.a]", "entry 1: no file matches"),
        (GENERATED + "sweep = { a = [1], b = [1, 2] }\n[configurations.a]", "equally long"),
    ],
)
def test_a_bad_plan_is_refused_before_anything_is_written(tmp_path, text, message):
    (tmp_path / "plan.toml").write_text(text, encoding="utf-8")
    with pytest.raises(qb.InputError, match=f"plan.toml: .*{re.escape(message)}"):
        experiment(tmp_path / "plan.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_mutated_plan_is_read_or_refused(tmp_path):
    text = (ROOT / "examples" / "plans" / "small.toml").read_text(encoding="utf-8")
    values = [*re.finditer(r"(?<== )(\[.*\]|[^,}\n]+)", text), *re.finditer(r"\w+(?= =)", text)]
    others = ["-1", "0", "1e400", "nan", "true", "''", "[]", "{}", "[[1]]", "{a=1}", "1979-05-27"]
    others += ["set", "sweep", "files", "plugins", "start", "name", "solution", "optimum"]
    rng, refused = random.Random(0), 0
    for _ in range(300):
        spot = rng.choice(values)
        try:
            plan = plan_of(tmp_path, text[: spot.start()] + rng.choice(others) + text[spot.end() :])
            check_names(plan, {plan.sources[0].load().kind})
        except qb.InputError:
            refused += 1
    assert 150 < refused < 300
