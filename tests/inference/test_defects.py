"""Voids, cracks and shorts: from the case file, through both searches, to the files."""

from dataclasses import replace

import meshio
import numpy as np
import pytest
from mpi4py import MPI
from paths import EXAMPLES
from sheets import overlap

import ccbm_fd as ccbm
from ccbm_fd.data.case import Knowledge, KnownDefect
from ccbm_fd.geometry.polygons import circle

METAL, VOID = circle(np.array([-38.0, 20]), 22, 48), circle(np.array([34.0, -30]), 25, 48)


@pytest.fixture(scope="module")
def tank():
    design = ccbm.load_case(EXAMPLES / "tank" / "design.toml")
    design = replace(design, outlines=(METAL,), defects=(KnownDefect("void", VOID),))
    simulated = ccbm.simulate(design, noise=0.001, resolution=24, comm=MPI.COMM_SELF)
    return replace(simulated, outlines=(), defects=())


@pytest.fixture(scope="module")
def found(tank):
    return ccbm.reconstruct(tank, model="disc", comm=MPI.COMM_SELF)


def test_a_void_beside_metal_is_found_unasked(found):
    (contact,), (void,) = found.contacts, found.defects
    assert (void.kind, found.fit.consistent) == ("void", True)
    assert void.probability > 0.99
    assert overlap([contact.outline], [METAL]) > 0.95
    assert overlap([void.outline], [VOID]) > 0.95
    assert void.area_interval[0] < np.pi * 25**2 < void.area_interval[1] < 1.2 * void.area


def test_it_is_in_the_summary_the_figure_and_the_files(found, tmp_path):
    assert found.summary().startswith("Found 1 contact and 1 void.")
    legend = found.figures()["reconstruction"].axes[0].get_legend()
    assert "void" in [text.get_text() for text in legend.get_texts()]
    found.save(tmp_path, figures=False, paraview=True)
    np.testing.assert_array_equal(
        ccbm.load_result(tmp_path).defects[0].outline, found.defects[0].outline
    )
    np.testing.assert_allclose(
        meshio.read(tmp_path / "defects.vtu").points[:, :2], found.defects[0].outline
    )


def test_an_interrupted_search_keeps_its_defect(tank, found, tmp_path):
    def interrupt(step):
        if step.stage == "shape":
            raise KeyboardInterrupt

    options, steps = {"model": "disc", "checkpoint": tmp_path / "saved.npz"}, []
    with pytest.raises(KeyboardInterrupt):
        ccbm.reconstruct(tank, **options, callback=interrupt)
    resumed = ccbm.reconstruct(tank, **options, resume=True, callback=steps.append)
    assert sum(step.stage == "locate" for step in steps) < 8
    np.testing.assert_allclose(resumed.defects[0].outline, found.defects[0].outline, atol=1e-3)


@pytest.mark.parallel(2)
def test_two_ranks_find_the_same_defect(tank, found):
    together = ccbm.reconstruct(tank, model="disc")
    np.testing.assert_allclose(together.defects[0].outline, found.defects[0].outline, atol=1e-6)


def test_the_layout_check_calls_a_short_a_short():
    design = ccbm.load_case(EXAMPLES / "bench" / "design.toml")
    short = KnownDefect("short", circle(np.array([88.0, 60]), 7, 32))
    case = ccbm.simulate(replace(design, defects=(short,)), noise=0.001, resolution=24)
    result = ccbm.resistivity(replace(case, defects=()), resolution=20)
    (defect,) = result.defects
    assert (defect.kind, result.undrawn, result.fit.consistent) == ("short", (), True)
    assert defect.centroid == pytest.approx([88, 60], abs=1)
    assert result.summary().splitlines()[0].endswith("; 1 short")


def test_defects_and_their_prior_are_saved_with_the_case(tmp_path):
    design = replace(
        ccbm.load_case(EXAMPLES / "crack" / "design.toml"), prior=Knowledge(defects=(0, 0))
    )
    again = ccbm.load_case(ccbm.save_case(design, tmp_path))
    assert (again.prior, again.defects[0].kind) == (design.prior, "crack")
    np.testing.assert_array_equal(again.defects[0].outline, design.defects[0].outline)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("voids = [{disk = [80, 40, 3]}]", "void 1 overlaps or touches a contact"),
        ("shorts = [{disk = [500, 40, 3]}]", "lies outside the sheet"),
        ("holes = []", r"\[domain\]"),
        ("[prior]\ndefects = [2, 1]", "the least comes first"),
        ("[prior]\ndefects = true", "expected"),
    ],
)
def test_a_wrong_defect_is_refused(text, message, tmp_path):
    design = (EXAMPLES / "crack" / "design.toml").read_text()
    design = design.replace("[terminals]", f"{text}\n[terminals]")
    table = (EXAMPLES / "crack" / "readings.csv").as_posix()
    (tmp_path / "case.toml").write_text(design.replace("readings.csv", table))
    with pytest.raises(ccbm.InputError, match=message):
        ccbm.load_case(tmp_path / "case.toml")


@pytest.mark.parametrize(("kind", "message"), [("void", "overlap"), ("dent", "void, crack, short")])
def test_a_wrong_defect_that_is_set_in_python_is_refused(kind, message):
    design = ccbm.load_case(EXAMPLES / "crack" / "design.toml")
    with pytest.raises(ccbm.InputError, match=message):
        ccbm.simulate(replace(design, defects=(KnownDefect(kind, design.outlines[0] + 1),)))
