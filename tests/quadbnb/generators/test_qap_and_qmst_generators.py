import pytest

from bnb.common import InputError
from quadbnb.generators import qap, qmst


@pytest.mark.parametrize("generate", [qap.generate, qmst.generate])
def test_the_seed_settles_the_instance(generate):
    assert generate(seed=1).fingerprint() == generate(seed=1).fingerprint()
    assert generate(seed=1).fingerprint() != generate(seed=2).fingerprint()
    with pytest.raises(InputError, match="fraction"):
        generate(density=33)


def test_grid_distances():
    assert qap.generate(size=6).distance[0].tolist() == [0, 1, 2, 1, 2, 3]


@pytest.mark.parametrize(("density", "edges"), [(0, 14), (0.33, 34), (0.67, 70), (1, 105)])
def test_graphs_are_connected_and_as_dense_as_asked(density, edges):
    problem = qmst.generate(vertices=15, density=density)
    assert len(problem.edges) == edges
    assert problem.disconnection() is None
