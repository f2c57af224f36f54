import gzip
import io
import json
import zipfile

import numpy as np
import pytest

import quadbnb as qb
from bnb.files import replacing
from quadbnb.sensitivities.ranges import question_of
from tests.support.files import mutations

OPENING, SERVICE = [7.0, 8.5], [[1.0, 2.0, 3.0], [4.0, 5.5, 6.0]]
DATA = {"format_version": 1, "problem": "ufl", "opening_cost": OPENING, "service_cost": SERVICE}
TEXTS = {
    "plant.json": json.dumps(
        DATA | {"site_names": ["Müller", "007"]}, ensure_ascii=False, indent=1
    ),
    "cap.txt": "2 3\ncapacity 7.\n50 8.5\n9\n1 4\n9 2\n5.5\n9 3 6\n",
    "simple.txt": "FILE: simple.txt\n2 3 0\n1 7 1 2 3\n2 8.5 4 5.5 6\n",
}


def npz(**arrays):
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def read(tmp_path, name, content, **settings):
    (tmp_path / name).write_bytes(content)
    return qb.read(tmp_path / name, **settings)


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_text_as_people_save_it(tmp_path, name, encoding):
    content = TEXTS[name].replace("\n", "\r\n").encode(encoding)
    for saved, body in ((f"é {name}".upper(), content), (f"{name}.gz", gzip.compress(content))):
        problem = read(tmp_path, saved, body)
        assert (problem.opening_cost.tolist(), problem.service_cost.tolist()) == (OPENING, SERVICE)
        assert problem.site_names in (None, ("Müller", "007"))


@pytest.mark.parametrize("suffix", ["json", "npz"])
@pytest.mark.parametrize("kind", ["ufl", "balanced", "pmedian", "qap", "qmst"])
def test_a_written_instance_reads_back_the_same(tmp_path, suffix, kind):
    problem = qb.generate(kind, seed=1)
    qb.write(tmp_path / f"a.{suffix}", problem)
    assert qb.read(tmp_path / f"a.{suffix}").fingerprint() == problem.fingerprint()
    assert qb.generate(kind, seed=2).fingerprint() != problem.fingerprint()


def lying_npz():
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": (900_000_000,)}
    np.lib.format.write_array_header_1_0(header, fields)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("opening_cost.npy", header.getvalue())
    return buffer.getvalue()


BAD = {
    "the file ends too early": ("a.json", lambda: TEXTS["plant.json"][:-9].encode()),
    "format_version is 2": ("a.json", lambda: json.dumps(DATA | {"format_version": 2}).encode()),
    "unknown key 'exponnet'": ("a.json", lambda: json.dumps(DATA | {"exponnet": 1}).encode()),
    "'problem' appears twice": ("a.json", lambda: b'{"problem": "ufl", "problem": "qap"}'),
    "nested deeper": ("a.json", lambda: b"[" * 100_000),
    "must be a number": ("a.json", lambda: json.dumps(DATA | {"format_version": "1"}).encode()),
    "sensitivity --saved": ("a.json", lambda: json.dumps(DATA | {"function": {}}).encode()),
    "a solution, not an instance": ("a.sln", lambda: b"2 5\n1 2\n"),
    "is empty": ("a.json", lambda: b" \n"),
    "may be truncated": ("a.txt", lambda: TEXTS["cap.txt"][:-3].encode()),
    "line 4: '5.x' in": ("a.txt", lambda: TEXTS["simple.txt"].replace("5.5", "5.x").encode()),
    "line 3: the file ends too early": ("a.txt", lambda: b"FILE: x\n900000000 900000000 0\n1 2"),
    "pickled": ("a.npz", lambda: npz(opening_cost=np.array([{}]))),
    "900,000,000 entries": ("a.npz", lying_npz),
    "unpacks to more": ("a.npz", lambda: npz(opening_cost=np.zeros(9 * 2**20))),
    "to more than the limit": ("a.json.gz", lambda: gzip.compress(b" " * 2**20) * 70),
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_file_is_named_with_the_cause(tmp_path, message):
    name, content = BAD[message]
    with pytest.raises(qb.InputError, match=f"{name}: .*{message}"):
        read(tmp_path, name, content())


LIBRARY = {
    "pmedian": "4 4 2\n1 2 5\n2 3 10\n3 4 7\n1 4 9\n",
    "qap": "3\n0 1 2\n1 0 3\n2 3 0\n\n0 5 6\n5 0 7\n6 7 0\n",
    "qmst": "param n := 3;\nparam m := 2;\nset Edges := (1,2) (2,3);\n"
    "param c := [1,2] 4 [2,3] 5;\nparam q := [1,2,2,3] 6 [2,3,1,2] 7;\nend;\n",
}


@pytest.mark.parametrize("name", [*TEXTS, *LIBRARY, "a.npz"])
def test_a_mutated_file_gives_an_instance_or_our_error(tmp_path, name):
    refused, valid = 0, npz(**DATA) if name == "a.npz" else (TEXTS | LIBRARY)[name].encode()
    assert read(tmp_path, name, valid).fingerprint()
    for number, content in enumerate(mutations(valid, 300)):
        kind = name if name in LIBRARY and number % 2 else None
        try:
            assert read(tmp_path, name, content, problem=kind).fingerprint()
        except qb.InputError as error:
            assert str(error).startswith(str(tmp_path / name))
            refused += 1
    assert refused > 100


@pytest.mark.parametrize("kind", ["ufl", "balanced", "pmedian", "qap", "qmst"])
def test_any_value_under_any_key_gives_an_instance_or_our_error(tmp_path, kind):
    qb.write(tmp_path / "a.json", qb.generate(kind))
    data, refused = json.loads((tmp_path / "a.json").read_text()), 0
    for key in data:
        for value in (
            None,
            "x",
            [],
            [[]],
            {},
            {"a": 1},
            -1,
            1e300,
            True,
            [None],
            [[1], 2],
            10**400,
        ):
            try:
                read(tmp_path, "b.json", json.dumps(data | {key: value}).encode())
            except qb.InputError:
                refused += 1
    assert refused > 5 * len(data)


def test_a_mutated_result_is_checked_or_refused(tmp_path):
    problem = qb.UFL(OPENING, SERVICE)
    text = qb.solve(problem).to_json()
    refused = 0
    for content in mutations(text[: text.index(',\n  "options"')].encode() + b"}", 300):
        (tmp_path / "r.json").write_bytes(content)
        try:
            assert qb.check(problem, tmp_path / "r.json") > 0
            qb.read_result(tmp_path / "r.json")
        except qb.InputError:
            refused += 1
    assert refused > 100


def test_a_mutated_qaplib_solution_is_checked_or_refused(tmp_path):
    problem, outcomes = read(tmp_path, "a.dat", LIBRARY["qap"].encode()), set()
    for content in (b"3 76\n1 2 3\n", *mutations(b"3 76\n1 2 3\n", 200)):
        (tmp_path / "a.sln").write_bytes(content)
        try:
            outcomes.add(qb.check(problem, tmp_path / "a.sln"))
        except qb.InputError:
            outcomes.add("refused")
    assert outcomes == {76, "refused"}


def test_a_mutated_table_of_points_is_read_or_refused(tmp_path):
    refused = 0
    for content in mutations(b"a,b\n1,2.5\n30,4\n", 200):
        (tmp_path / "p.csv").write_bytes(content)
        try:
            assert np.isfinite(question_of(None, tmp_path / "p.csv", ["a", "b"]).points).all()
        except qb.InputError:
            refused += 1
    assert 50 < refused < 200


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "kept").write_text("old")
    with pytest.raises(qb.InputError, match="No space"), replacing(tmp_path / "kept") as file:
        file.write(b"new")
        raise OSError(28, "No space left on device")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept", "old")]


def test_a_read_only_file_is_not_replaced(tmp_path, monkeypatch):
    (tmp_path / "kept.json").write_text("old")
    monkeypatch.setattr("os.access", lambda *_: False)  # permissions do not stop root
    with pytest.raises(qb.InputError, match="read-only"):
        qb.write(tmp_path / "kept.json", qb.UFL(OPENING, SERVICE))
    assert (tmp_path / "kept.json").read_text() == "old"
