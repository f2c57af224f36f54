"""TSPLIB points as a p-median problem."""

import pytest

import quadbnb as qb
from tests.support import data_file

TEXT = """NAME : four
DIMENSION : 4
EDGE_WEIGHT_TYPE : EUC_2D
NODE_COORD_SECTION
1 0 0
2 1.0e+00 1
3 10 0
4 10 2.9
EOF
"""


def test_distances_are_rounded_down(tmp_path):
    (path := tmp_path / "four.tsp").write_text(TEXT)
    assert qb.solve(qb.read(path, p=2)).objective == 1 + 2


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("EUC_2D", "GEO", "only points on a plane"),
        (": 4", ": 4000000", "more than the limit of 1,000,000"),
        ("3 10 0", "7 10 0", "line 7.*expected point number 3"),
        ("4 10 2.9\n", "", "the list of points"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, old, new, cause):
    (path := tmp_path / "four.tsp").write_text(TEXT.replace(old, new))
    with pytest.raises(qb.InputError, match=cause):
        qb.read(path, p=2)


def test_a_published_optimum_is_proven():
    result = qb.solve(qb.read(data_file("points/fl1400.tsp"), p=50), gap=0)
    assert (result.status, result.objective) == ("optimal", 28486)
