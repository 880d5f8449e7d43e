"""Outlines from GDSII and OASIS layers. gdstk writes most files, and KLayout reads them."""

import gzip

import gdstk
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from klayout import db

from ccbm_fd import InputError
from ccbm_fd.geometry import polygons
from ccbm_fd.io.readers.shapes import corners_of

FORMATS = ("gds", "oas")
SQUARE = [(10, 10), (30, 10), (30, 30), (10, 30)]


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


def case_of(path):
    return {
        "table": None,
        "domain": 'unit = "um"\nrectangle = [-900, -900, 900, 900]',
        "contact": f'outlines = {{file = "{path}", layer = 2}}',
        "measurement": "g = 1",
    }


def written(path, *elements, cells=(), unit=1e-6):
    library = gdstk.Library(unit=unit)
    library.add(*cells).new_cell("TOP").add(*elements)
    (library.write_gds if path.suffix == ".gds" else library.write_oas)(path)
    return case_of(path)


def areas(case):
    return list(map(polygons.signed_area, case.outlines))


@given(st.lists(st.integers(1, 3), min_size=8, max_size=8), st.integers(0, 7), st.booleans())
def test_repeated_and_straight_points_leave_the_corners(repeats, first, clockwise):
    with_middles = shapely.get_coordinates(shapely.LinearRing(SQUARE).segmentize(10))[:-1]
    points = np.roll(np.repeat(with_middles, repeats, axis=0), first, axis=0)
    ring = shapely.LinearRing(points[::-1] if clockwise else points)
    np.testing.assert_array_equal(corners_of(ring), SQUARE)


@settings(max_examples=40)
@given(seed=st.integers(0, 2**32), kind=st.sampled_from(FORMATS))
def test_random_masks_keep_their_area(cases, tmp_path_factory, seed, kind):
    random = np.random.default_rng(seed)
    angles = np.pi / 4 * (np.arange(8) + random.uniform(0, 0.8, 8))
    star = np.column_stack([np.cos(angles), np.sin(angles)]) * random.uniform(5, 15, (8, 1))
    star = np.repeat(star.round(3), random.integers(1, 3, 8), axis=0)[:: random.choice([1, -1])]
    ends = random.choice(["flush", "extended"])
    part = gdstk.Cell("PART").add(
        gdstk.Polygon(star, layer=2),
        gdstk.FlexPath([(0, 0), (20, 0), (20, 25)], 2, ends=ends, simple_path=True, layer=2),
        gdstk.rectangle((-30, -30), (-20, -25), layer=2, datatype=5),
        gdstk.Label("pad", (0, 0), layer=2),
    )
    array = gdstk.Reference(
        part,
        random.uniform(-50, 50, 2).round(3),
        rotation=random.uniform(0, 6),
        magnification=random.uniform(0.5, 2),
        x_reflection=random.random() < 0.5,
    )
    array.repetition = gdstk.Repetition(int(random.integers(1, 4)), 2, spacing=(250, 250))
    drawn = shapely.union_all([shapely.Polygon(each.points) for each in array.get_polygons()])
    parts = written(tmp_path_factory.mktemp("mask") / f"mask.{kind}", array, cells=[part])
    loaded = shapely.MultiPolygon(list(map(shapely.Polygon, cases.load(**parts).outlines)))
    assert len(loaded.geoms) == len(drawn.geoms)
    assert (loaded ^ drawn).area < 1e-3 * drawn.length  # the file's grid is a nanometre


@pytest.mark.parametrize("kind", FORMATS)
def test_a_circle_that_is_a_path_of_one_point_and_a_context_cell(cases, tmp_path, kind):
    layout = db.Layout()
    top = layout.create_cell("TOP")
    top.add_meta_info(db.LayoutMetaInfo("settings", "saved in a context cell", None, True))
    shapes = top.shapes(layout.layer(2, 0))
    shapes.insert(db.DPath([db.DPoint(0, 0)], 10, 5, 5, True))
    shapes.insert(db.DPath([db.DPoint(50, 0)], 10, 5, 5, False))
    layout.write(str(path := tmp_path / f"mask.{kind}"))
    assert kind == "oas" or b"$$$CONTEXT_INFO$$$" in path.read_bytes()
    # KLayout draws a circle as the 32 tangents round it.
    assert areas(cases.load(**case_of(path))) == pytest.approx(
        [800 * np.tan(np.pi / 32), 100], rel=1e-3
    )


def test_an_outline_that_winds_twice_is_filled(cases, tmp_path):
    looped = [(0, 0), (30, 0), (30, 20), (10, 20), (10, 10), (20, 10), (20, 30), (0, 30)]
    parts = written(tmp_path / "mask.gds", gdstk.Polygon(looped, layer=2))
    assert areas(cases.load(**parts)) == pytest.approx([800])


def test_without_a_unit_the_sheet_is_in_the_user_unit_of_the_file(cases, tmp_path):
    parts = written(tmp_path / "mask.gds", gdstk.Polygon(SQUARE, layer=2), unit=1e-5)
    assert areas(cases.load(**parts)) == pytest.approx([40_000])
    plain = parts | {"domain": "rectangle = [0, 0, 50, 50]"}
    assert areas(cases.load(**plain)) == pytest.approx([400])


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize(
    ("element", "reason"),
    [
        (gdstk.Polygon([(50, 0), (60, 0), (70, 0)], layer=2), "(60, 0) µm has no area"),
        (gdstk.FlexPath([(50, 0), (70, 0)], 0, simple_path=True, layer=2), "has no area"),
        (gdstk.ellipse((80, 0), 10, inner_radius=5, layer=2), "has a hole"),
        (gdstk.rectangle((30, 30), (40, 40), layer=2), "overlap or touch"),
        (gdstk.Reference("ABSENT"), "'ABSENT' is placed, but is not in the file"),
        (gdstk.Reference("TOP"), "contains itself"),
    ],
)
def test_what_cannot_be_a_contact_is_refused(cases, tmp_path, kind, element, reason):
    parts = written(tmp_path / f"mask.{kind}", gdstk.Polygon(SQUARE, layer=2), element)
    assert reason in cases.mistakes(**parts)


def test_a_shape_that_klayout_skips_is_not_skipped_in_silence(cases, tmp_path):
    path = tmp_path / "mask.gds"
    triangle = gdstk.Polygon([(50, 0), (60, 0), (60, 10)], layer=2)
    parts = written(path, gdstk.Polygon(SQUARE, layer=2), triangle)
    before, record, after = path.read_bytes().partition(b"\x00\x24\x10\x03")  # XY, of four points
    assert record
    path.write_bytes(before + b"\x00\x14\x10\x03" + after[:16] + after[32:])
    assert "BOUNDARY with less than 3 points" in cases.mistakes(**parts)
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert "unpack it" in cases.mistakes(**parts)


@pytest.mark.parametrize("kind", FORMATS)
def test_a_damaged_mask_raises_nothing_but_input_errors(cases, tmp_path, kind):
    part = gdstk.Cell("PART").add(gdstk.Polygon(SQUARE, layer=2))
    array = gdstk.Reference(part, columns=2, rows=2, spacing=(40, 40))
    parts = written(path := tmp_path / f"mask.{kind}", array, cells=[part])
    whole, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    for place in random.integers(0, min(len(whole), 150), 20):
        path.write_bytes(whole[:place] + random.bytes(1) + whole[place + 1 :])
        try:
            assert min(areas(cases.load(**parts))) > 0
        except InputError:
            refused += 1
    assert refused > 3


@pytest.mark.parametrize(("angle", "scale"), [(45, 1), (17.3, 1), (30, 1.37), (90, 0.777)])
@pytest.mark.parametrize("placed", ["together", "apart", "as an array", "at a corner"])
def test_shapes_that_abut_stay_one_in_a_rotated_cell(cases, mask, angle, scale, placed):
    library, parts = mask
    bar = library.new_cell("BAR").add(gdstk.rectangle((0, 0), (10, 4), layer=3))
    stem = library.new_cell("STEM").add(gdstk.rectangle((3, 4), (6.3, 9), layer=3))
    corner = library.new_cell("CORNER").add(gdstk.rectangle((10, 4), (13.3, 9), layer=3))
    tee = library.new_cell("TEE").add(gdstk.Reference(bar), gdstk.Reference(stem))
    cells = {"together": [tee], "apart": [bar, stem], "at a corner": [bar, corner]}.get(
        placed, [bar]
    )
    array = (
        {"columns": 1, "rows": 3, "spacing": (10 * scale, 4 * scale)} if "array" in placed else {}
    )
    library.new_cell("ALL").add(
        *(gdstk.Reference(c, (50, 50), np.radians(angle), scale, **array) for c in cells)
    )
    if placed == "at a corner":
        assert "touch" in cases.mistakes(**parts('layer = 3, cell = "ALL"'))
        return
    (outline,) = cases.load(**parts('layer = 3, cell = "ALL"')).outlines
    assert polygons.side_lengths(outline).min() > 1e-3, "closing a slit has left a burr"
    area = (120 if array else 56.5) * scale**2 * 1e-6
    assert polygons.signed_area(outline) == pytest.approx(area, rel=2e-3)
