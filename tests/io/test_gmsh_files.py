"""Sheets from Gmsh files."""

from contextlib import contextmanager

import gmsh
import numpy as np
import pytest
import shapely

from ccbm_fd import InputError, load_case, save_case
from ccbm_fd.functionals.edge_parts import middle, overlap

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
        return save(path)


def save(path):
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


def test_a_physical_curve_becomes_a_part_of_the_edge(cases, tmp_path):
    (part,) = cases.load(**write_mesh(tmp_path / "a.msh", [OUTER, HOLE], groups=(1, 2))).parts
    assert part.name == 1
    assert np.diff(part.spans).sum() == pytest.approx(12 + 4)


@pytest.mark.parametrize("turn", [1, -1])
def test_markers_keep_their_places_when_the_case_is_saved(cases, tmp_path, turn):
    with model() as occ:
        points = [occ.addPoint(x, y, 0) for x, y in OUTER[::turn]]
        lines = list(map(occ.addLine, points, points[1:] + points[:1]))
        hole = occ.addCurveLoop([occ.addCircle(2, 1, 0, 0.5)])
        occ.addPlaneSurface([occ.addCurveLoop(lines), hole])
        occ.synchronize()
        left_and_bottom = [lines[3], lines[0 if turn > 0 else 2]]
        gmsh.model.addPhysicalGroup(1, left_and_bottom, 7, "gate")
        gmsh.model.addPhysicalGroup(1, [tag for _, tag in gmsh.model.getEntities(1)], 8)
        gmsh.model.addPhysicalGroup(2, [1])
        gmsh.option.setNumber("Mesh.ElementOrder", 2)
        case = cases.load(**save(tmp_path / "sheet.msh"))
    again = load_case(save_case(case, tmp_path / "copy"))
    assert [part.name for part in again.parts] == [7, "gate", 8]
    assert again.parts[0].spans == pytest.approx(np.array([[0, 4], [10, 12]]))
    cuts = np.linspace(0, case.sheet.perimeter, 50)
    for saved, read in zip(again.parts, case.parts, strict=True):
        lengths = [overlap(part.spans, cuts[:-1], cuts[1:]) for part in (saved, read)]
        np.testing.assert_allclose(*lengths, atol=1e-9)
    for each in (case, again):
        assert middle(each.sheet, each.parts[1].spans) == pytest.approx([1])


@pytest.mark.parametrize(
    ("markers", "message"),
    [
        ("3", "expected [{name"),
        ("[{name = 1}]", "'spans' is missing"),
        ("[{name = 1.5, spans = [[0, 1]]}]", "text or a whole number"),
        ("[{name = 1, spans = [0, 1]}]", "expected [start, end]"),
        ("[{name = 1, spans = [[1, 0]]}]", "must each rise"),
        ("[{name = 1, spans = [[3, 5]]}]", "length of the edge, 4"),
        ("[{name = 1, spans = [[0, 1]]}, {name = 1, spans = [[2, 3]]}]", "the same name"),
    ],
)
def test_mistakes_in_markers_are_named(cases, markers, message):
    assert message in cases.mistakes(domain=f"rectangle = [0, 0, 1, 1]\nmarkers = {markers}")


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


SURFACES = {
    "a disc on top": lambda occ: occ.addDisk(1, 1, 0, 0.4, 0.4),
    "a square on top": lambda occ: occ.addRectangle(1, 0.5, 0, 1, 1),
    "across the edge": lambda occ: occ.addDisk(4, 1, 0, 0.5, 0.5),
    "in a corner": lambda occ: occ.addRectangle(0, 0, 0, 1.3, 1.3),
    "alongside": lambda occ: occ.addRectangle(4, 0.3, 0, 1, 1),
}


@pytest.mark.parametrize("name", SURFACES)
def test_a_second_surface_is_refused_until_it_is_fragmented(cases, tmp_path, name):
    def drawn(fragmented):
        with model() as occ:
            occ.addRectangle(0, 0, 0, 4, 2)
            SURFACES[name](occ)
            if fragmented:
                occ.removeAllDuplicates()
            occ.synchronize()
            return save(tmp_path / "sheet.msh"), cell_area()

    assert "sheet.msh: surfaces overlap" in cases.mistakes(**drawn(False)[0])
    parts, area = drawn(True)
    sheet = cases.load(**parts).sheet
    assert len(sheet.loops) == 1
    assert sheet.polygon.area == pytest.approx(area, rel=1e-9)


def cell_area():
    cells = np.concatenate(gmsh.model.mesh.getElements(2)[1])
    return gmsh.model.mesh.getElementQualities(cells, "volume").sum()


def test_a_sheet_that_was_left_out_of_the_physical_groups_is_missed(cases, tmp_path):
    with model() as occ:
        occ.addRectangle(0, 0, 0, 4, 2)
        contact = occ.addDisk(1, 1, 0, 0.4, 0.4)
        occ.synchronize()
        gmsh.model.addPhysicalGroup(1, [1, 2, 3, 4])
        gmsh.model.addPhysicalGroup(2, [contact])
        parts = save(tmp_path / "sheet.msh")
    assert "a curve runs outside the surface cells" in cases.mistakes(**parts)


def test_a_dome_with_a_flat_rim_is_not_flat(cases, tmp_path):
    with model() as occ:
        occ.addSphere(0, 0, 0, 1, angle1=0)
        occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [1])
        parts = save(tmp_path / "sheet.msh")
    assert "plane of constant z" in cases.mistakes(**parts)


@pytest.mark.parametrize("seed", range(8))
def test_a_random_sheet_with_a_hole_keeps_its_area(cases, tmp_path, seed):
    random = np.random.default_rng(seed)
    angles = np.pi / 4 * (np.arange(8) + random.uniform(0, 0.8, 8))
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    centre = random.uniform(-50, 50, 2)
    loops = [centre + rays * random.uniform(r, 2 * r, (8, 1)) for r in (1, 0.2)]
    choices = {"version": [2.2, 4.1], "binary": [0, 1], "order": [1, 2, 3], "quads": [0, 1]}
    options = {name: random.choice(values) for name, values in choices.items()}
    sheet = cases.load(**write_mesh(tmp_path / "sheet.msh", loops, **options)).sheet
    assert (sheet.polygon ^ shapely.Polygon(loops[0], loops[1:])).area < 1e-9


def test_a_mesh_that_is_cut_anywhere_is_refused(cases, tmp_path):
    path = tmp_path / "sheet.msh"
    parts = write_mesh(path, [OUTER, HOLE], version=2.2)
    whole = path.read_bytes()
    for end in (20, len(whole) // 3, whole.index(b"$Elements"), len(whole) - 200):
        path.write_bytes(whole[:end])
        with pytest.raises(InputError, match=r"sheet\.msh: "):
            cases.load(**parts)
    path.write_bytes(whole.decode().replace("\n", "\r\n").encode("utf-16"))
    assert cases.load(**parts).sheet.polygon.area == pytest.approx(7)
