"""The manual agrees with the product."""

import re
import shlex

import options_page
import pytest
from helpers import ROOT, command, launch

from stvf_petsc.configure import ALL_OPTIONS

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TEXT = "\n".join(page.read_text("utf-8") for page in PAGES)


def test_the_tables_of_options_are_current():
    assert options_page.PAGE.read_text("utf-8") == options_page.page()


def test_options_that_are_named_exist():
    sources = "".join(path.read_text("utf-8") for path in ROOT.glob("stvf_petsc/**/*.py"))
    assert set(re.findall(r"-(stvf_[a-z]\w*)", TEXT + sources)) == set(ALL_OPTIONS)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / (target or page.name)
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [h.lower().replace("'", "").replace(" ", "-") for h in headings]


@pytest.mark.parametrize("code", re.findall(r"```python\n(.*?)```", TEXT, re.DOTALL), ids=len)
def test_python_snippets_run(code, tmp_path):
    done = launch("-W", "error::UserWarning", "-c", code, ranks=2, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    "line", re.findall(r"^    (?:mpiexec -n 2 )?stvf ((?:run|ensemble) .*)", TEXT, re.MULTILINE)
)
def test_commands_run(line, tmp_path):
    quick = "-stvf_picture", 0, "-stvf_progress", 0, "-stvf_output", tmp_path
    done = command(*shlex.split(line, comments=True), *quick, ranks=2, cwd=ROOT)
    assert (done.returncode, done.stderr) == (0, "")
