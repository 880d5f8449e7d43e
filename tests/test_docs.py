"""The manual is true: its Python runs, its commands parse, and its links lead somewhere."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

import ccbm_fd as ccbm
from ccbm_fd.cli.arguments import parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    """Each fenced block, padded so that its line numbers are those of the page."""
    text = page.read_text(encoding="utf-8")
    found = re.finditer(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return ["\n" * text.count("\n", 0, block.start(1)) + block[1] for block in found]


def pages_with(language):
    chosen = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pages_with("python")
@pytest.mark.usefixtures("checkout")
def test_the_python_of_a_page_runs_in_order(page):
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), names)


@pages_with("toml")
def test_a_complete_case_loads(page, checkout):
    for block in blocks(page, "toml"):
        case = tomllib.loads(block)
        if {"domain", "measurement"} <= set(case):
            tables = {entry["file"] for entry in case["measurement"] if "file" in entry}
            folders = [checkout, *(checkout / "examples").iterdir()]
            folder = next(
                f for f in folders if f.is_dir() and all((f / t).exists() for t in tables)
            )
            (folder / "snippet.toml").write_text(block, encoding="utf-8")
            assert len(ccbm.load_case(folder / "snippet.toml").measurements) == len(
                case["measurement"]
            )


@pages_with("sh")
def test_the_commands_parse(page):
    for block in blocks(page, "sh"):
        for command in re.findall(r"\bccbm ([^#\n|&]+)", block):
            assert parser().parse_args(shlex.split(command)).command


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
