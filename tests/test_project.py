"""Rules for the whole tree: the layers' order and the public names."""

import ast
import re
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import nbiv

ROOT = Path(__file__).parents[1]
LAYERS = [
    "cli",
    "report",
    "simulation",
    "analyses",
    "postestimation",
    "printing",
    "completion",
    "checks",
    "estimators",
    "inference",
    "crossfit",
    "stacking",
    "learners",
    "genetics",
    "data",
    "files",
]
SOURCES = sorted([*(ROOT / "nbiv").rglob("*.py"), *(ROOT / "reproduce").rglob("*.py")])
# The other modules at the top are beneath all the layers.
FRONTS = ("__init__",)


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down_the_layers(layer):
    above = ("reproduce.", *(f"nbiv.{name}." for name in LAYERS[: LAYERS.index(layer)]))
    # The top-level names come from every layer.
    hidden = [f"nbiv.{n}" for n in nbiv.__all__ if getattr(nbiv, n).__module__.startswith(above)]
    hidden += ["nbiv.__version__"] + ["nbiv"] * (layer != "cli")  # which loads all on first use
    paths = list((ROOT / "nbiv" / layer).rglob("*.py"))
    assert paths
    for path in paths:
        assert not [n for n in imported(path) if f"{n}.".startswith(above) or n in hidden], path


def test_every_folder_is_a_layer_and_the_modules_beneath_import_none():
    assert {path.parent.name for path in (ROOT / "nbiv").glob("*/__init__.py")} == set(LAYERS)
    beneath = {path.stem for path in (ROOT / "nbiv").glob("*.py")} - set(FRONTS)
    for name in beneath:
        own = [n for n in imported(ROOT / "nbiv" / f"{name}.py") if n.startswith("nbiv")]
        assert all(n.split(".")[1] in beneath for n in own), name


def import_graph(root, paths):
    """Each module's imports among `paths`, even those in functions or for annotations."""
    names = {p: ".".join(p.relative_to(root).with_suffix("").parts) for p in paths}
    modules = {name.removesuffix(".__init__"): path for path, name in names.items()}
    return {
        name: {n if n in modules else n.rpartition(".")[0] for n in imported(path)} & modules.keys()
        for name, path in modules.items()
    }


def test_no_modules_import_each_other_in_a_circle():
    graph = import_graph(ROOT, SOURCES)
    assert "nbiv.postestimation.sensitivity" in graph["nbiv.analyses.fit"]
    TopologicalSorter(graph).prepare()


def private_reads(source):
    """The private names that a module imports, or uses without defining them."""
    used, defined = set(), {"_exit"}  # os._exit is public, whatever its name
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.ImportFrom(names=names):
                yield from (each.name for each in names if re.match("_[^_]", each.name))
            case ast.FunctionDef(name=name) | ast.Name(id=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(attr=name) if re.match("_[^_]", name):
                used.add(name)
    yield from used - defined


def test_no_module_reads_anothers_private_names():
    assert not [(path, name) for path in SOURCES for name in private_reads(path.read_text())]


def test_those_two_rules_can_fail(tmp_path):
    (tmp_path / "a.py").write_text("def f():\n    from b import _g\n    return _g()._h")
    (tmp_path / "b.py").write_text("if TYPE_CHECKING:\n    import a")
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(tmp_path, list(tmp_path.iterdir()))).prepare()
    assert list(private_reads((tmp_path / "a.py").read_text())) == ["_g", "_h"]


def test_inference_fits_nothing_and_lays_out_nothing():
    for path in (ROOT / "nbiv" / "inference").glob("*.py"):
        assert not [n for n in imported(path) if n.startswith(("nbiv.stacking", "nbiv.text"))], path


def test_the_command_starts_without_the_heavy_libraries():
    code = "import sys, nbiv.cli; print({'numpy', 'pandas', 'sklearn', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
