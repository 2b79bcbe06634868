"""The manual's examples run, its links lead somewhere, and what it quotes is the code's."""

import ast
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

from metamodel.reporting import grading
from tests.interface import run_command

ROOT = Path(__file__).parents[1]
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.M | re.S)
NUMBER = re.compile(r"(-?\d+(?:\.\d+)?)")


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
            line = line.rpartition("&& .venv/bin/")[2]
            if line.startswith("metamodel "):
                parts.append(f"print(run_command({shlex.split(line, comments=True)[1:]!r}))")
    return "\n".join(parts)


def agrees(shown, printed):
    """The last digits differ between machines, so 2% or a unit of the last decimal is allowed."""
    unit = 10.0 ** -len(shown.partition(".")[2]) if "." in shown else 0
    return float(printed) == pytest.approx(float(shown), rel=0.02, abs=1.01 * unit)


def is_printed(line, output):
    """With the same words and nearly the same numbers, whatever the spacing. … skips a part."""
    pieces = NUMBER.split(" ".join(line.split()))
    words = [".*?".join(map(re.escape, piece.split("…"))) for piece in pieces[::2]]
    matches = re.finditer(NUMBER.pattern.join(words), re.sub(r"[^\S\n]+", " ", output))
    return any(all(map(agrees, pieces[1::2], each.groups())) for each in matches)


def test_a_stale_line_is_noticed():
    output = "mmf   valid  0.88%, near x = 90."
    assert is_printed("mmf valid 0.89%, … 90.", output)
    for stale in ("mmf valid 0.95%", "mmf rejected 0.88%", "near x = 9", "near x = -90"):
        assert not is_printed(stale, output)


def shown_lines(page):
    blocks = re.findall(r"^```text\n(.*?)^```", text(page), re.M | re.S)
    return [line for block in blocks for line in block.splitlines() if line]


@pytest.mark.filterwarnings("ignore::curves.errors.MetamodelWarning")
@pytest.mark.parametrize("page", [p for p in MANUAL if as_script(p)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "case_studies", tmp_path / "case_studies")
    monkeypatch.chdir(tmp_path)
    Path("examples.py").write_text(as_script(page), encoding="utf-8")
    runpy.run_path("examples.py", {"run_command": run_command}, "__main__")
    if page.name in ("README.md", "tutorial.md"):
        output = capsys.readouterr().out
        assert [line for line in shown_lines(page) if not is_printed(line, output)] == []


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
            slugs = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
            assert anchor in slugs or slugs.count(anchor.removesuffix("-1")) > 1


def test_troubleshooting_quotes_real_messages():
    strings = "\n".join(
        node.value
        for package in ("metamodel", "curves")
        for source in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(text(source)))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    quotes = re.findall(r'^\| "(.*?)" \|', text(ROOT / "docs" / "troubleshooting.md"), re.M)
    parts = [part.strip() for quote in quotes for part in quote.split("…")]
    assert parts
    assert [part for part in parts if part not in strings] == []


def test_the_catalogue_page_is_current():
    generator = runpy.run_path(str(ROOT / "docs" / "make_catalogue.py"))
    assert generator["page"]() == text(ROOT / "docs" / "catalogue.md")


def test_the_grades_are_described_with_the_codes_own_limits():
    page = text(ROOT / "docs" / "reports.md")
    assert f"at most {grading.ACCURATE:.0%}, and the worst at most {grading.ROUGH:.0%}" in page
    assert f"over {grading.ROUGH:.0%}, the worst is over {grading._WORST_IF_ROUGH:.0%}" in page
    assert f"a worst error of {grading._WORST_IF_ACCURATE:.0%}" in page
