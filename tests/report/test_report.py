"""The summary, the figures, the page and the ParaView files."""

import base64
import io
import re
from dataclasses import replace
from html.parser import HTMLParser
from itertools import combinations, product

import handmade
import matplotlib
import meshio
import numpy as np
import pytest
from matplotlib.image import imread
from matplotlib.text import Text

from ccbm_fd.data.findings import Estimate
from ccbm_fd.geometry.polygons import circle
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.report import figures
from ccbm_fd.report.notation import probability, rounded, with_interval, with_prefix
from ccbm_fd.report.page import html

AWKWARD = "_<script>$\\frac$ & \x1b[2J 接触"
HOLED = Sheet.from_polygon(handmade.SQUARE.loops[0], (circle(np.array([0.2, -0.25]), 0.15, 24),))


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(source)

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
        (1.2341e-7, 2e-9, "1.234e-7"),
        (5432.1, 230, "5430"),
        (2.5, 0, "2.5"),
        (np.inf, 1, "∞"),
        (0.805791, 0.00078, "0.8058"),
    ],
)
def test_digits_follow_the_doubt(value, doubt, text):
    assert rounded(value, doubt) == text


@pytest.mark.parametrize(
    ("value", "interval", "unit", "text"),
    [
        (120.02, (119.19, 120.87), "Ω/sq", "120.0 ± 0.9 Ω/sq"),
        (2.006e-6, (1.825e-6, 2.197e-6), "Ω·cm²", "2.01e-6 ± 0.19e-6 Ω·cm²"),
        (1.3e-6, (0.36e-6, 2.8e-6), "Ω·cm²", "1.3e-6 [0.4e-6, 2.8e-6] Ω·cm²"),
        (0.0452, (0.0449, 0.0470), "", "0.04520 [0.04490, 0.04700]"),
        (100.0, (0.02, 5432.0), "", "100 [0.02, 5400]"),
        (1234.0, (800.0, np.inf), "Ω", "1230 [800, ∞] Ω"),
        (np.inf, (3.21e-4, np.inf), "Ω·cm²", "above 3.2e-4 Ω·cm²"),
        (-1e-5, (-2.1e-4, 1.9e-4), "%", "-0.00001 ± 0.00020%"),
        (3.2e7, (3.1e7, 3.3e7), "", "3.20e7 ± 0.10e7"),
        (3.0, (3.0, 3.0), "", "3 ± 0"),
        (9.97e-5, (9.47e-5, 10.47e-5), "", "1.00e-4 ± 0.05e-4"),
        (3.0, (3.0, 3.5), "", "3.00 [3.00, 3.50]"),
        (3e-5, None, "Ω·cm²", "3e-5 Ω·cm²"),
        (100.0, (98.0, 102.0), "1/um²", "100.0 ± 2.0 per µm²"),
        (np.nan, None, "Ω", "undefined"),
    ],
)
def test_an_estimate_is_easy_to_read(value, interval, unit, text):
    assert with_interval(Estimate(value, interval, unit)) == text


def test_a_stated_value_is_not_shown_as_a_fitted_one():
    stated = Estimate(120.0, (119.687, 120.0), "Ω/sq")
    text = replace(handmade.resistivity(), sheet_resistance=stated, as_stated=("sheet_resistance",))
    assert "120 Ω/sq, as stated; the data allow 119.69 to 120.00" in text.summary()


def test_a_column_shares_one_prefix():
    amperes = [Estimate(value, (value - 8e-8, value + 8e-8), "A") for value in (8.05791e-4, 0.0)]
    assert [*map(with_interval, with_prefix(amperes))] == ["805.79 ± 0.08 µA", "0.00 ± 0.08 µA"]


def test_the_summary_has_the_findings_in_their_units():
    text = handmade.reconstruction(units=handmade.MICROMETRES).summary()
    assert "area (µm²)" in text
    assert "disc (90%)  -0.2500 ± 0.0024  -0.2000 ± 0.0024  0.0452 ± 0.0018" in text
    text = handmade.resistivity().summary()
    assert text.startswith("Estimated contact resistivity: 1.000e-7 ± 0.020e-7 Ω·cm²")
    assert "1 one 60.0 ± 1.2% 600 ± 12 µA 6.67 ± 0.13 Ω" in " ".join(text.split())
    statistics = handmade.statistical_map()
    assert f"flags {np.mean(statistics.upper < 0):.1%} of 64" in statistics.summary()


def test_the_doubts_follow_the_answer_at_once():
    result = handmade.reconstruction()
    result = replace(result, fit=replace(result.fit, consistent=False), assumptions=("Flat.",))
    answer, count, rival, fit, assumption, warnings = result.summary().splitlines()[:6]
    assert answer == "Found 2 contacts."
    assert "count is 98%; 3 has 2%" in count
    assert rival == "- Also credible: one contact (2%)."
    assert "does NOT explain" in fit
    assert (assumption, warnings) == ("- Flat.", "- Read its 1 warning.")
    assert "98%" not in replace(result, inputs={"count": "2"}).summary()
    assert "no intervals" in replace(result, count_probabilities={}).summary()


@pytest.mark.parametrize("job", handmade.BUILDERS)
def test_printing_a_result_gives_its_warnings_and_no_arrays(job):
    result = handmade.BUILDERS[job](detail=30)
    assert len(repr(result)) < 100
    assert repr(result).endswith("; 1 warning>")
    assert result.warnings[0] in str(result)
    assert len(str(result).splitlines()) < 30


def test_a_result_shows_itself_in_a_notebook_and_leaves_the_rest_alone():
    shown = replace(handmade.resistivity(), warnings=(AWKWARD,))._repr_html_()
    page = Page(shown)
    assert page.tags.isdisjoint({"script", "html", "meta", "title"})
    assert AWKWARD in page.text
    assert page.text.index("Estimated") < page.text.index(AWKWARD) < page.text.index("reduced χ²")
    assert [link[:15] for link in page.links] == ["data:image/png;"]
    rules = re.findall(r"^\s*(.+?) \{.*\}$", shown, re.MULTILINE)
    assert {each.split()[0] for rule in rules for each in rule.split(",")} == {".ccbm"}


@pytest.mark.filterwarnings("error")
def test_the_page_stands_alone_and_text_stays_text(tmp_path):
    units = replace(handmade.MICROMETRES, length="$^$")
    result = handmade.resistivity(units=units, names=("one", AWKWARD))
    result = replace(result, warnings=(AWKWARD,), inputs={AWKWARD: AWKWARD})
    with matplotlib.rc_context({"text.usetex": True}):  # the user's settings must not matter
        result.save(tmp_path)
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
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


def array_of_contacts(side):
    """The last is open."""
    result = handmade.resistivity()
    contacts = [
        replace(result.contacts[0], outline=circle(centre, 0.01, 8), centroid=centre, status="good")
        for centre in np.array([*product(np.linspace(-0.2, 0.2, side), repeat=2)])
    ]
    return replace(result, contacts=(*contacts[:-1], replace(contacts[-1], status="open")))


def overlapping(figure, texts):
    figure.draw_without_rendering()
    return any(a.overlaps(b) for a, b in combinations([t.get_window_extent() for t in texts], 2))


@pytest.mark.parametrize(("side", "label"), [(2, "4: 60%"), (7, "49"), (14, "196")])
def test_labels_never_overlap_and_a_fault_keeps_its_own(side, label):
    figure = array_of_contacts(side).figures()["resistivity"]
    texts = figure.axes[0].texts
    assert label in [text.get_text() for text in texts]
    assert not overlapping(figure, texts)


def test_the_summary_of_a_large_layout_lists_its_faults_and_the_page_all():
    result = array_of_contacts(7)
    assert "49 open the other 48 good" in " ".join(result.summary().split())
    assert html(result, {}).count("<td>good</td>") == 1 + 48


def test_the_titles_of_alternatives_keep_apart():
    result = handmade.reconstruction()
    description = "5 contacts, such as a grid of 2 × 2 like contacts round one more"
    rivals = (replace(result.alternatives[0], description=description),) * 3
    figure = replace(result, alternatives=rivals).figures()["reconstruction"]
    titles = figure.findobj(lambda a: isinstance(a, Text) and "Also credible" in a.get_text())
    assert len(titles) == 3
    assert not overlapping(figure, titles)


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
    diagnostics = nothing.figures()["diagnostics"]
    assert "no interior minimum" in view(diagnostics, "Search").get_title("left")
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
    assert probability(0.996, 0) == "> 99%"
