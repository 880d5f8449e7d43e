"""Sheets from Gmsh files, and outlines from GDSII layers."""

from contextlib import contextmanager

import gdstk
import gmsh
import numpy as np
import pytest

from ccbm_fd.geometry import polygons

OUTER, HOLE = [[0, 0], [4, 0], [4, 2], [0, 2]], [[1, 0.5], [2, 0.5], [2, 1.5], [1, 1.5]]


@contextmanager
def model():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.4)
        yield gmsh.model.occ
    finally:
        gmsh.finalize()


def write_mesh(path, loops, version=4.1, binary=0, groups=(), order=1, quads=0, tilt=0):
    with model() as occ:
        rims = []
        for loop in loops:
            points = [occ.addPoint(x, y, tilt * x) for x, y in loop]
            rims.append(occ.addCurveLoop(list(map(occ.addLine, points, points[1:] + points[:1]))))
        occ.addPlaneSurface(rims)
        occ.synchronize()
        for dimension in groups:
            tags = [tag for _, tag in gmsh.model.getEntities(dimension)]
            gmsh.model.addPhysicalGroup(dimension, tags)
        options = {"MshFileVersion": version, "Binary": binary, "ElementOrder": order}
        for name, value in (options | {"RecombineAll": quads}).items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(2)
        gmsh.write(str(path))
    return {"table": None, "domain": f'mesh = "{path}"', "measurement": "g = 1"}


@pytest.mark.parametrize(
    ("turn", "options"),
    [
        (1, {"version": 2.2, "groups": (1, 2, 2)}),
        (-1, {"version": 2.2, "binary": 1, "quads": 1}),
        (-1, {"version": 4.1, "order": 2}),
        (1, {"version": 4.1, "binary": 1, "groups": (2,)}),
    ],
)
def test_gmsh_file_gives_the_corners_of_the_sheet(cases, tmp_path, turn, options):
    parts = write_mesh(tmp_path / "sheet.msh", [OUTER[::turn], HOLE[::turn]], **options)
    outer, hole = cases.load(**parts).sheet.loops
    np.testing.assert_allclose(outer, OUTER)
    np.testing.assert_allclose(hole, HOLE[::-1])


def test_gmsh_file_of_tagged_curves_only(cases, tmp_path):
    path = tmp_path / "sheet.msh"
    np.testing.assert_allclose(
        cases.load(**write_mesh(path, [OUTER], groups=[1])).sheet.loops[0], OUTER
    )
    assert "add a Physical Surface" in cases.mistakes(**write_mesh(path, [OUTER, HOLE], groups=[1]))


def test_faulty_gmsh_files_are_refused(cases, tmp_path):
    path = tmp_path / "sheet.msh"
    assert "plane of constant z" in cases.mistakes(**write_mesh(path, [OUTER], tilt=0.1))
    parts = write_mesh(path, [OUTER], binary=1)
    path.write_bytes(path.read_bytes()[:2000])
    assert "sheet.msh: Gmsh cannot read" in cases.mistakes(**parts)
    path.write_text("Point(1) = {0, 0, 0};")
    assert "not a Gmsh mesh" in cases.mistakes(**parts)


@pytest.fixture
def mask(tmp_path):
    """In micrometres: on layer 2 an L in two pieces, and two squares placed as an array."""
    library = gdstk.Library(unit=1e-6)
    via = library.new_cell("VIA").add(gdstk.rectangle((0, 0), (10, 10), layer=2))
    library.new_cell("TOP").add(
        gdstk.rectangle((10, 10), (40, 20), layer=2),
        gdstk.rectangle((10, 20), (20, 40), layer=2, datatype=1),
        gdstk.rectangle((0, 0), (100, 100), layer=1),
        gdstk.Reference(via, (50, 60), columns=2, rows=1, spacing=(20, 0)),
    )

    def parts(choice):
        library.write_gds(tmp_path / "mask.gds")
        return {
            "table": None,
            "domain": 'unit = "mm"\nrectangle = [0, 0, 0.1, 0.1]',
            "contact": f'outlines = {{file = "{tmp_path / "mask.gds"}", {choice}}}',
            "measurement": "g = 1",
        }

    return library, parts


def test_gds_layer_is_flattened_merged_and_converted(cases, mask):
    _, parts = mask
    outlines = cases.load(**parts("layer = 2")).outlines
    assert list(map(len, outlines)) == [6, 4, 4]
    assert list(map(polygons.signed_area, outlines)) == pytest.approx([5e-4, 1e-4, 1e-4])
    assert polygons.centroid(outlines[2]) == pytest.approx([0.075, 0.065])
    assert len(cases.load(**parts("layer = 2, datatype = 1")).outlines) == 1


def test_gds_mistakes(cases, mask, tmp_path):
    library, parts = mask
    assert "layers and datatypes are 1/0, 2/0, 2/1" in cases.mistakes(**parts("layer = 7"))
    huge = gdstk.Reference(library["VIA"], columns=30_000, rows=30_000, spacing=(20, 20))
    library.new_cell("ARRAY").add(huge)
    assert "choose with cell" in cases.mistakes(**parts("layer = 2"))
    assert "900,000,000 shapes" in cases.mistakes(**parts('layer = 2, cell = "ARRAY"'))
    assert "nothing on that layer" in cases.mistakes(**parts('layer = 1, cell = "ARRAY"'))
    cut = parts("layer = 2")
    (tmp_path / "mask.gds").write_bytes((tmp_path / "mask.gds").read_bytes()[:200])
    assert "damaged or cut short" in cases.mistakes(**cut)
