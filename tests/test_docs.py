"""The manual's examples run, its links lead somewhere, and its catalogue is the code's."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import curves
import metamodel as mm

ROOT = Path(__file__).parents[1]
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.M | re.S)


def text(page):
    return page.read_text(encoding="utf-8")


def as_script(page):
    """A page's examples, in order, as one program."""
    parts = []
    for language, body in BLOCK.findall(text(page)):
        if language == "python":
            parts.append(body)
        elif language == "toml" and (named := re.match(r"# (\S+\.toml)\n", body)):
            parts.append(f"__import__('pathlib').Path({named[1]!r}).write_text({body!r}, 'utf-8')")
        for line in body.replace("\\\n", " ").splitlines() if language == "sh" else []:
            if line.startswith("metamodel "):
                command = [sys.executable, "-m", *shlex.split(line, comments=True)]
                parts.append(f"__import__('subprocess').run({command!r}, check=True)")
    return "\n".join(parts)


@pytest.mark.parametrize("page", [p for p in MANUAL if as_script(p)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "case_studies", tmp_path / "case_studies")
    (tmp_path / "examples.py").write_text(as_script(page), encoding="utf-8")
    result = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "examples.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT), "MPLBACKEND": "Agg", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    assert result.returncode == 0, result.stderr[-3000:]


@pytest.mark.parametrize(
    "page",
    [*MANUAL, *ROOT.glob("case_studies/**/README.md")],
    ids=lambda p: f"{p.parent.name}/{p.name}",
)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", BLOCK.sub("", text(page))
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_catalogue_page_is_current():
    generator = runpy.run_path(str(ROOT / "docs" / "make_catalogue.py"))
    assert generator["page"]() == text(ROOT / "docs" / "catalogue.md")


def test_the_reference_lists_the_whole_public_interface():
    reference = text(ROOT / "docs" / "python.md")
    names = [*mm.__all__, *curves.__all__]
    for kind in (mm.Experiment, mm.Fit, mm.Validation, mm.Ranking, mm.Study, curves.Curve):
        names += [name for name in {*dir(kind), *kind.__annotations__} if not name.startswith("_")]
    names = set(names) - {
        "model",
        "expression",
        "space",
        "estimate",
        "predictor",
        "evidence",
        "standard",
        "candidates",
        "curves",
        "plan",
    }
    assert [name for name in names if not re.search(rf"[`.]{name}\b", reference)] == []
