"""The package as a whole: its layers, its start-up, and a read-only install."""

import ast
import graphlib
import re
import subprocess
import sys
from collections import Counter

import pytest

import mda_quat as mq
from tests.sources import PACKAGE, SOURCES, nodes_of

ARRAY_LAYERS = ["rotation", "grids", "fitting", "stats"]
LAYERS = [
    *ARRAY_LAYERS,
    "molecules",
    "trajectory",
    "running",
    "poses",
    "models",
    "survey",
    "report",
    "io",
    "plot",
    "analysis",
    "cli",
]


def python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def imports(path):
    """Yield each module that a file imports: anywhere in it, and for typing too."""
    for node in nodes_of(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in SOURCES else node.module


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_point_up(layer):
    forbidden = [f"mda_quat.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :]]
    forbidden += ["MDAnalysis", "matplotlib"] if layer in ARRAY_LAYERS else []
    paths = list((PACKAGE / layer).rglob("*.py"))
    found = [(path.name, module) for path in paths for module in imports(path)]
    assert found
    assert [each for each in found if each[1].startswith(tuple(forbidden))] == []
    assert [each for each in found if each[1] == "mda_quat"] == []


def test_imports_run_in_no_circle():
    graph = {name: set(imports(path)) & set(SOURCES) for name, path in SOURCES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(SOURCES)


def test_no_two_classes_share_a_name():
    nodes = (n for path in SOURCES.values() for n in nodes_of(path))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_every_folder_of_code_is_a_layer():
    folders = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert folders == {*LAYERS, "data"}


def private_names_in_strings(path):
    values = (node.value for node in nodes_of(path) if isinstance(node, ast.Constant))
    return {text for text in values if isinstance(text, str) and re.fullmatch(r"_[a-z]\w+", text)}


def test_only_format1_knows_the_private_keys_of_the_format():
    keys = set()
    outside = {}
    for name, path in SOURCES.items():
        if name.startswith("mda_quat.io.format1"):
            keys |= private_names_in_strings(path)
        else:
            outside[name] = private_names_in_strings(path)
    assert keys >= {"_fit_results", "_fit_warnings", "_replicas", "_intercept", "_anchor_copies"}
    outside["mda_quat"].remove("_caveats")  # There it is the name of a module.
    assert {name: names & keys for name, names in outside.items() if names & keys} == {}


def lines_that_read_views(path):
    """Yield the number of each line that reads ``.results`` or ``.parameters`` of an analysis."""
    nodes = nodes_of(path)
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    updated = [node.value for node in attributes if node.attr == "update"]
    for node in attributes:
        is_read = isinstance(node.ctx, ast.Load) and node not in updated
        # A caveat and the contents of a file have fields of the same names.
        is_other_field = ast.unparse(node.value) in ("caveat", "views")
        if node.attr in ("results", "parameters") and is_read and not is_other_field:
            yield node.lineno


def test_our_own_code_reads_models_and_not_the_views_for_users():
    readers = {name for name, path in SOURCES.items() if any(lines_that_read_views(path))}
    assert {name for name in readers if not name.startswith("mda_quat.io.format1")} == {
        "mda_quat.analysis.base",
        "mda_quat.analysis.outcome",
        "mda_quat.analysis.subclassing",
        "mda_quat.cli.demo",
    }


@pytest.mark.parametrize("words", [["--version"], ["--help"], ["states", "--help"]])
def test_help_and_version_import_nothing_heavy(words):
    command = [sys.executable, "-X", "importtime", "-m", "mda_quat", *words]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0
    assert f"mda-quat {mq.__version__}\n" == done.stdout or "usage: mda-quat" in done.stdout
    assert not re.search("numpy|MDAnalysis|numba|matplotlib", done.stderr)


def test_importing_is_light():
    heavy = "sklearn", "matplotlib", "numba", "MDAnalysis", "scipy"
    assert python(f"import sys, mda_quat.rotation; print(*(set({heavy}) & set(sys.modules)))") == []


@pytest.mark.slow
def test_a_fit_loads_neither_scikit_learn_nor_matplotlib():
    code = """
import sys, mda_quat as mq
mq.OrientationFit(mq.data.peptide().select_atoms("resid 4 and name N CA C")).run(stop=5)
print(*({"sklearn", "matplotlib"} & set(sys.modules)))
"""
    assert python(code) == []


def test_kernels_work_where_no_cache_can_be_written():
    from mda_quat._compute import kernel

    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # it has no file, so numba finds no cache folder
    assert kernel()(namespace["double"])(21) == 42


def test_every_public_name_resolves():
    assert all(getattr(mq, name) is not None for name in dir(mq))
    with pytest.raises(AttributeError, match="no attribute 'OrientationFitt'"):
        _ = mq.OrientationFitt


def test_the_example_is_small_and_as_described(peptide):
    assert sum(path.stat().st_size for path in (PACKAGE / "data").glob("peptide.*")) < 3e6
    assert (len(peptide.atoms), len(peptide.trajectory), peptide.trajectory.dt) == (82, 4000, 2)
    assert len(peptide.atoms.fragments) == 1
