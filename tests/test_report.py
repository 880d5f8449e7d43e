"""The summary, the figures, the page and the ParaView files."""

import base64
import io
from dataclasses import replace
from html.parser import HTMLParser

import handmade
import matplotlib
import meshio
import numpy as np
import pytest
from matplotlib.image import imread

from ccbm_fd.data.findings import Estimate
from ccbm_fd.geometry.polygons import circle
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.report import figures
from ccbm_fd.report.notation import probability, rounded, with_interval

AWKWARD = "_<script>$\\frac$ & \x1b[2J 接触"
HOLED = Sheet.from_polygon(handmade.SQUARE.loops[0], (circle(np.array([0.2, -0.25]), 0.15, 24),))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def view(figure, title):
    (axes,) = (axes for axes in figure.axes if axes.get_title("left").startswith(title))
    return axes


def colour_at(figure, axes, point):
    picture = imread(io.BytesIO(figures.png(figure)))
    across, up = figure.transFigure.inverted().transform(axes.transData.transform(point))
    return picture[int((1 - up) * picture.shape[0]), int(across * picture.shape[1]), :3]


@pytest.mark.parametrize(
    ("value", "doubt", "text"),
    [
        (0.123456, 0.0012, "0.1235"),
        (1e6 + 0.25, 0.01, "1000000.250"),
        (-1e-9, 0.01, "0.000"),
        (1.2341e-7, 2e-9, "1.234e-07"),
        (5432.1, 230, "5430"),
        (2.5, 0, "2.5"),
        (np.inf, 1, "inf"),
    ],
)
def test_digits_follow_the_doubt(value, doubt, text):
    assert rounded(value, doubt) == text


def test_an_open_interval_keeps_its_value():
    assert with_interval(Estimate(1234.0, (800.0, np.inf), "Ω")) == "1230 [800, inf] Ω"


def test_the_summary_has_the_findings_in_their_units():
    text = handmade.reconstruction(units=handmade.MICROMETRES).summary()
    assert "Found 2 contacts" in text
    assert "area (µm²)" in text
    assert "disc (90%)  -0.2500 ± 0.0024  -0.2000 ± 0.0024  0.0452 [0.0434, 0.0470]" in text
    assert "Ω·cm²" in handmade.resistivity().summary().splitlines()[0]
    statistics = handmade.statistical_map()
    assert f"flags {np.mean(statistics.upper < 0):.1%} of 64" in statistics.summary()


@pytest.mark.filterwarnings("error")
def test_the_page_stands_alone_and_text_stays_text(tmp_path):
    units = replace(handmade.MICROMETRES, length="$^$")
    result = handmade.resistivity(units=units, names=("one", AWKWARD))
    result = replace(result, warnings=(AWKWARD,), inputs={AWKWARD: AWKWARD})
    with matplotlib.rc_context({"text.usetex": True}):  # the user's settings must not matter
        result.save(tmp_path)
    page = Page(tmp_path / "report.html")
    assert "script" not in page.tags
    assert page.text.count(AWKWARD) == 6  # a warning, an input and its name, two contacts, noise
    (link,) = page.links
    picture = base64.b64decode(link.removeprefix("data:image/png;base64,"))
    assert picture == (tmp_path / "resistivity.png").read_bytes()
    assert "\x1b" not in result.summary()


def test_contacts_and_holes_are_drawn_where_they_are():
    figure = handmade.reconstruction(HOLED, detail=30).figures()["reconstruction"]
    found = view(figure, "2 contacts")
    red, _, blue = colour_at(figure, found, (-0.3, -0.2))
    assert blue > red + 0.2
    assert colour_at(figure, found, (0.2, -0.25)).min() == 1


def test_the_red_zone_is_drawn_where_it_is():
    statistics = handmade.statistical_map(HOLED)
    drawn = statistics.figures()
    lowest = statistics.mean.argmin()
    axes = view(drawn["sweep"], "noise 0.1")
    red, _, blue = colour_at(drawn["sweep"], axes, (statistics.x[lowest], statistics.y[lowest]))
    assert red > blue + 0.4
    assert view(drawn["map"], "Monte Carlo").get_yscale() == "log"


@pytest.mark.filterwarnings("error")
def test_a_thin_sheet_with_nothing_found_is_drawn():
    result = handmade.reconstruction(Sheet.from_rectangle(0, 0, 1e-4, 1e-6))
    patterns = tuple(replace(pattern, fitted=None) for pattern in result.fit.patterns)
    nothing = replace(
        result,
        contacts=(),
        probability=None,
        indicator=replace(result.indicator, minima=np.empty((0, 2))),
        fit=replace(result.fit, history=np.empty(0), patterns=patterns),
    )
    figure = nothing.figures()["reconstruction"]
    figures.png(figure)
    assert "not to the scale" in view(figure, "0 contacts").get_xlabel()
    assert "no interior minimum" in view(figure, "Search").get_title("left")
    assert "Found 0 contacts" in nothing.summary()


@pytest.mark.filterwarnings("error")
def test_a_map_of_repeats_at_given_points_is_drawn():
    given = replace(
        handmade.statistical_map(), spacing=None, noise=None, convergence=None, sweep=()
    )
    (figure,) = given.figures().values()
    figures.png(figure)
    assert len(view(figure, "Mean").collections[0].get_offsets()) == len(given.x)
    assert "measured repeats" in given.summary()


def test_paraview_files_hold_the_fields(tmp_path):
    result, statistics = handmade.reconstruction(), handmade.statistical_map()
    result.save(tmp_path, figures=False, paraview=True)
    indicator = meshio.read(tmp_path / "indicator.vtu")
    np.testing.assert_array_equal(indicator.point_data["indicator"], result.indicator.values)
    np.testing.assert_array_equal(indicator.cells_dict["triangle"], result.indicator.cells)
    chance = meshio.read(tmp_path / "probability.vtu")
    likeliest = chance.points[chance.point_data["probability"].argmax(), :2]
    assert np.linalg.norm(likeliest - result.contacts[0].centroid) < 0.12
    assert meshio.read(tmp_path / "contacts.vtu").cells_dict["line"][-1].tolist() == [15, 8]
    statistics.save(tmp_path, figures=False, paraview=True)
    upper = meshio.read(tmp_path / "map.vtu").point_data["upper"]
    np.testing.assert_array_equal(upper, statistics.upper)


def test_no_probability_is_rounded_to_certainty():
    shown = [probability(chance) for chance in (0.0, 0.0004, 0.5, 0.9996, 1.0)]
    assert shown == ["< 0.1%", "< 0.1%", "50.0%", "> 99.9%", "> 99.9%"]
