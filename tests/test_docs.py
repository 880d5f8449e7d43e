"""The manual is true: its Python runs, and its commands parse. Sphinx checks its links."""

import ast
import re
import runpy
import shlex
import shutil
import tomllib
from types import SimpleNamespace

import pytest
from paths import ROOT
from sheets import overlap

import ccbm_fd as ccbm
from ccbm_fd.cli.arguments import parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIALS = [page for page in PAGES if page.parent.name == "tutorials"]


def blocks(page, language):
    """Each fenced block, padded so that its line numbers are those of the page."""
    text = page.read_text(encoding="utf-8")
    found = re.finditer(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return ["\n" * text.count("\n", 0, block.start(1)) + block[1] for block in found]


def pages_with(language, but=()):
    chosen = [page for page in PAGES if blocks(page, language) and page not in but]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pages_with("python", but=TUTORIALS)
@pytest.mark.usefixtures("checkout")
def test_the_python_of_a_page_runs_in_order(page):
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), names)


def script_of(tutorial):
    return ROOT / "examples" / f"{tutorial.replace('-', '_')}.py"


def run(tutorial):
    return SimpleNamespace(**runpy.run_path(str(script_of(tutorial))))


def holds(estimate, truth):
    """With an interval that is worth having."""
    low, high = estimate.interval
    return 0.7 * truth < low < truth < high < 1.3 * truth


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.name)
def test_a_tutorial_shows_its_script_and_its_case(page):
    script = ast.parse(script_of(page.stem).read_text(encoding="utf-8"))
    del script.body[0]  # the docstring
    assert ast.unparse(ast.parse("".join(blocks(page, "python")))) == ast.unparse(script)
    for block in blocks(page, "toml"):
        (path,) = set(re.findall(r"examples/\w+/case.toml", ast.unparse(script)))
        lines = {line.split("#")[0].rstrip() for line in block.splitlines()}
        assert lines <= set((ROOT / path).read_text(encoding="utf-8").splitlines())


@pytest.mark.usefixtures("checkout")
def test_the_tlm_tutorial_holds_the_truth_that_the_textbook_misses():
    result = run("tlm-sweeps").result
    assert holds(result.contact_resistivity, 2e-6)
    assert holds(result.sheet_resistance, 120)
    assert result.structure.textbook.sheet_resistance.value < 105


@pytest.mark.usefixtures("checkout")
def test_the_wafer_tutorial_holds_the_truth_of_each_anneal():
    groups = run("wafer-table").result.groups
    assert all(map(holds, (g.contact_resistivity for g in groups), (2e-6, 1.4e-6, 1.1e-6)))
    assert holds(groups[1].ratios["contact_resistivity"], 0.7)


@pytest.mark.usefixtures("checkout")
def test_the_bench_tutorial_finds_the_contacts_and_the_material():
    result = run("find-contacts").result
    truth = ccbm.load_case("examples/bench/design.toml").outlines
    assert len(result.contacts) == 2
    assert overlap([contact.outline for contact in result.contacts], truth) > 0.9
    assert holds(result.contact_resistivity, 3e-5)
    assert holds(result.sheet_resistance, 120)
    assert result.fit.consistent


@pytest.mark.usefixtures("checkout")
def test_the_crack_tutorial_finds_the_crack_and_no_false_contact():
    result, design = run("find-crack").result, ccbm.load_case("examples/crack/design.toml")
    (contact,), (crack,) = result.contacts, result.defects
    assert contact.centroid == pytest.approx([80, 40], abs=0.1)
    assert contact.area == pytest.approx(400, rel=0.05)
    assert (crack.kind, result.fit.consistent) == ("crack", True)
    assert crack.centroid == pytest.approx(design.defects[0].outline.mean(axis=0), abs=1)
    assert holds(crack.parameters["length"], 20)
    assert len(ccbm.load_result("out/find-crack").defects) == 1


@pytest.mark.usefixtures("checkout")
def test_the_layout_tutorial_finds_the_open_contact_and_the_slip():
    script = run("check-layout")
    assert (script.passed, script.faulty, script.result.fit.consistent) == (False, [5], True)
    assert script.result.contacts[4].status == "open"
    shift = [script.result.geometry[f"shift_{axis}"].value for axis in "xy"]
    assert shift == pytest.approx([0.8, -0.5], abs=0.2)


@pytest.mark.usefixtures("checkout")
def test_the_functional_tutorial_has_right_derivatives_and_finds_the_contacts():
    script = run("custom-functional")
    rates = script.check.topological_rate, script.check.shape_rate
    assert rates == pytest.approx((2, 2), abs=0.02)
    found = [contact.outline for contact in script.result.contacts]
    assert len(found) == 2
    assert overlap(found, ccbm.load_case("examples/demo/design.toml").outlines) > 0.75


@pytest.mark.usefixtures("checkout")
def test_the_paper_tutorial_locates_the_contact_and_descends():
    script = run("paper-steps")
    assert script.minima.points[0] == pytest.approx([0.5, 0.5], abs=0.05)
    assert script.zones.red_zone[len(script.points) // 2]
    assert script.problem.value() < script.first / 10


def test_the_reference_has_every_public_name():
    listed = re.findall(r"auto\w+:: (\w+)$", (ROOT / "docs/reference.rst").read_text(), re.M)
    assert sorted(listed) == sorted(ccbm.__all__)


@pages_with("toml", but=TUTORIALS)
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
        case ["python", "-m", "pytest", file, "-k", word]:
            assert re.search(rf"^def test_\w*{word}", (ROOT / file).read_text("utf-8"), re.M)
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
