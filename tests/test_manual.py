"""The manual's examples print what it shows, and its links and entries are whole."""

import ast
import re

import pytest

import nbiv
from tests.examples import EXAMPLE, PAGES, ROOT, check, outputs
from tests.test_project import SOURCES


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLE.search(text(page))])
@pytest.mark.slow
def test_examples_print_what_the_page_shows(page):
    found = outputs(text(page))
    assert sum(example[3] is not None for example, _ in found) == text(page).count("```text")
    for example, printed in found:
        if example[3] is not None or example[1] == "python":
            check(printed or "\n", example[3] or "\n")


@pytest.mark.parametrize(
    "shown", ["a 1.2\n...\n", "a 1.0\nb\n", "...\nc\n...\nb\n", "A 1.0\n...\n", "a\n...\n"]
)
def test_that_check_can_fail(shown):
    check("a   1.0\nb\nc\n", "a 1.01\n...\nc\n")
    with pytest.raises(AssertionError):
        check("a   1.0\nb\nc\n", shown)


def test_no_example_is_in_a_language_that_nothing_runs():
    languages = {name for page in PAGES for name in re.findall(r"```(\w+)", text(page))}
    assert languages == {"python", "sh", "r", "text", "math", "json"}
    assert [page for page in PAGES if "```r\n" in text(page)] == ["docs/how-to/r.md"]


def test_the_textbooks_estimates_are_rebuilt():
    shown = text("docs/how-to/rebuild-2sls.md") + text("docs/how-to/explain-the-gap.md")
    assert {"2sls 0.1315 (0.0550)", "2sls 0.0614 (0.0314)", "-0.8976"} <= set(shown.splitlines())


def test_the_api_page_and_the_citation_are_current():
    page = text("docs/reference/api.md")
    assert not [name for name in nbiv.__all__ if f"::: nbiv.{name}\n" not in page]
    assert f"version: {nbiv.__version__}\n" in text("CITATION.cff")


def test_links_between_pages_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", text(page)):
            assert ((ROOT / page).parent / target).exists(), (page, target)


def finding_names(source):
    """Those that begin a `Finding`, and those that wait in a pair with a message for one."""
    tree = ast.parse(source)
    for call in (n for n in ast.walk(tree) if getattr(getattr(n, "func", 0), "id", 0) == "Finding"):
        name = call.args[0]
        if isinstance(name, ast.Constant):
            yield name.value
        else:
            waiting = re.findall(r'\("([a-z]+(?:-[a-z]+)+)", f?"', source)
            assert waiting, ast.unparse(call)
            yield from waiting


def test_every_finding_has_an_entry_and_every_entry_a_finding():
    found = {name for path in SOURCES for name in finding_names(path.read_text())}
    entries = re.findall(r"^### (.*)", text("docs/warnings.md"), re.M)
    assert sorted(entries) == sorted(found)
