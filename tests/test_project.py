"""Rules for the whole tree: the layers' order, the public names, and the examples."""

import ast
import re
import shlex
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest
from typer.testing import CliRunner

import nbiv
from nbiv.cli import app
from nbiv.findings import EXPLAINED

ROOT = Path(__file__).parents[1]
LAYERS = [
    "cli",
    "report",
    "simulation",
    "analyses",
    "results",
    "checks",
    "estimators",
    "inference",
    "crossfit",
    "stacking",
    "learners",
    "genetics",
    "data",
]
SOURCES = sorted([*(ROOT / "nbiv").rglob("*.py"), *(ROOT / "reproduce").rglob("*.py")])
# The other modules at the top are beneath all the layers.
FRONTS = ("__init__", "weighting")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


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
    assert "nbiv.results.sensitivity" in graph["nbiv.results.fit"]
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


def test_type_checkers_see_each_public_name_where_it_is():
    homes = dict(name.rpartition(".")[::-2] for name in imported(ROOT / "nbiv" / "__init__.py"))
    for name in nbiv.__all__:
        assert getattr(nbiv, name) is getattr(import_module(homes[name]), name)


def test_the_command_starts_without_the_heavy_libraries():
    code = "import sys, nbiv.cli; print({'numpy', 'pandas', 'sklearn', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def check_shown_output(page, capsys):
    """Each block prints what the page shows. Learners differ a little between machines."""
    pairs = re.findall(r"```python\n(.*?)```\s+```text\n(.*?)```", (ROOT / page).read_text(), re.S)
    assert len(pairs) == len(blocks(page, "python")) > 0
    names, number = {}, r"-?\d[\d,]*\.?\d*(?:e[-+]\d+)?"
    for code, shown in pairs:
        exec(code, names)
        texts = capsys.readouterr().out, shown
        assert len({" ".join(re.sub(number, "#", text).split()) for text in texts}) == 1, texts[0]
        found, expected = (
            [float(n.replace(",", "")) for n in re.findall(number, t)] for t in texts
        )
        assert found == pytest.approx(expected, rel=0.05, abs=0.02)
    return names


def test_the_tutorial_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    check_shown_output("docs/tutorial.md", capsys)
    assert (tmp_path / "meps.html").exists()


def test_the_page_on_varying_effects_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    check_shown_output("docs/varying.md", capsys)


def test_the_replications_print_what_they_show_and_rebuild_the_published_figures(capsys):
    check_shown_output("docs/replications.md", capsys)
    page = (ROOT / "docs" / "replications.md").read_text()
    rebuilt = [
        tuple(map(float, row)) for row in re.findall(r"^2sls +(\S+) +(\S+) +NaN", page, re.M)
    ]
    assert rebuilt == [(0.1315, 0.055), (0.0614, 0.0314), (-0.8976, 0.2211)]


def test_the_api_page_and_the_citation_are_current():
    page = (ROOT / "docs" / "api.md").read_text()
    assert not [name for name in nbiv.__all__ if f"::: nbiv.{name}\n" not in page]
    assert f"version: {nbiv.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_readmes_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    check_shown_output("README.md", capsys)["cohort"].to_csv("cohort.csv", index=False)
    lines = "\n".join(blocks("README.md", "sh")).replace("\\\n", "").splitlines()
    commands = [shlex.split(line, comments=True) for line in lines if line.startswith("nbiv ")]
    assert commands
    for command in commands:
        result = CliRunner().invoke(app, command[1:])
        assert result.exit_code == 0, (command, result.output)


@pytest.mark.parametrize(
    "page", ["methods", "learners", "linear", "inference", "designs", "outcomes", "validity"]
)
def test_the_manuals_examples_run(page, capsys):
    exec("\n".join(blocks(f"docs/{page}.md", "python")), {})
    assert capsys.readouterr().out


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def finding_names(source):
    """Those that begin a `Finding`, and those that wait in a pair with a message for one."""
    tree = ast.parse(source)
    for call in (n for n in ast.walk(tree) if getattr(getattr(n, "func", 0), "id", 0) == "Finding"):
        name = call.args[0]
        if isinstance(name, ast.Constant):
            yield name.value
        elif ast.unparse(name) != "CALLERS_OWN":
            waiting = re.findall(r'\("([a-z]+(?:-[a-z]+)+)", f?"', source)
            assert waiting, ast.unparse(call)
            yield from waiting


def test_every_finding_has_an_entry_and_every_entry_a_finding():
    found = {name for path in SOURCES for name in finding_names(path.read_text())}
    entries = re.findall(r"^### (.*)", (ROOT / EXPLAINED).read_text(), re.M)
    assert sorted(entries) == sorted(found)
