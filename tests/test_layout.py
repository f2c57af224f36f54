"""The rules of the layout that import-linter cannot state."""

import graphlib

import grimp
import pytest

PACKAGES = ("quadbnb", "relaxations", "cuts", "heuristics", "bnb")


@pytest.fixture(scope="module")
def imports():
    """Each module's imports, with those inside functions and those made only for type hints."""
    graph = grimp.build_graph(*PACKAGES, include_external_packages=True, cache_dir=None)
    ours = (module for module in graph.modules if module.partition(".")[0] in PACKAGES)
    return {module: graph.find_modules_directly_imported_by(module) for module in ours}


def test_no_imports_run_in_a_circle(imports):
    assert set(graphlib.TopologicalSorter(imports).static_order()) >= set(imports)


def test_one_file_talks_to_highs(imports):
    assert [m for m, used in imports.items() if "highspy" in used] == ["relaxations.engines.highs"]


def test_no_file_lies_deeper_than_two_folders_in_its_package(imports):
    assert [module for module in imports if module.count(".") > 3] == []
