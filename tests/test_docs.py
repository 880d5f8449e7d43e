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


def check_command(words):
    """Fail unless the program is known, and has what the words ask of it."""
    match words:
        case ["mpiexec", "-n", ranks, *command] if ranks.isdigit():
            check_command(command)
        case ["ccbm", *arguments]:
            options = parser().parse_args(arguments)
            assert options.command == "doctor" or (ROOT / options.case).is_file()
        case ["make", target, *_]:
            assert re.search(rf"^{target}:", (ROOT / "Makefile").read_text(), re.MULTILINE)
        case ["python", script, *arguments]:
            source = (ROOT / script).read_text(encoding="utf-8")
            assert all(f'"{word}"' in source for word in arguments if word.startswith("--"))
        case ["pip", "install", package]:
            project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
            extras = (f".[{extra}]" for extra in project["optional-dependencies"])
            assert package in (".", *extras) or package.startswith("git+")
        case _:
            raise AssertionError(f"there is no check for {words}")


@pages_with("sh")
def test_every_command_of_a_page_is_one_that_exists(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    commands = [words for line in lines if (words := shlex.split(line, comments=True))]
    assert commands
    for words in commands:
        check_command(words)


@pytest.mark.parametrize(
    "command",
    [
        "make dmeo",
        "ccbm reconstruct examples/none.toml --out out",
        "mpiexec -n 2 ccbm map examples/demo/case.toml --out out --simples 9",
        "python benchmarks/none.py",
        "python benchmarks/score.py --folder out",
        "pip install .[none]",
        "ccmb doctor",
    ],
)
def test_a_wrong_command_would_be_noticed(command):
    with pytest.raises((AssertionError, OSError, ccbm.InputError)):
        check_command(command.split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
