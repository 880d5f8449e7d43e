"""The grade of a fit, and the mistakes of a bench that are named before the search."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from paths import EXAMPLES

import ccbm_fd as ccbm
from ccbm_fd.data.case import Knowledge, KnownDefect
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.geometry.polygons import circle
from ccbm_fd.inference.screening import screened
from ccbm_fd.observation.wiring import Wiring

TANK, BENCH = (ccbm.load_case(EXAMPLES / name / "case.toml") for name in ("tank", "bench"))
(TABLE,) = TANK.readings


def with_table(case, **changes):
    return replace(case, readings=(replace(case.readings[0], **changes),))


def screen(case):
    return screened(Scaling.of(case).apply(case), MPI.COMM_SELF, None)


def relabelled(order, columns=slice(None), case=TANK):
    connections = case.readings[0].connections.copy()
    connections[:, columns] = np.append(order, -1)[connections[:, columns]]
    return with_table(case, connections=connections)


def exchange(j, k, count=16):
    order = np.arange(count)
    order[[j, k]] = k, j
    return order


def reversed_pattern():
    rows = (TABLE.connections[:, :2] == TABLE.connections[0, :2]).all(axis=1)
    return with_table(TANK, voltages=np.where(rows, -1, 1) * TABLE.voltages)


MISTAKES = {
    "leads of E5 and E6 are exchanged": lambda: relabelled(exchange(4, 5)),
    "leads of E2 and E11 are exchanged": lambda: relabelled(exchange(1, 10)),
    "the current from E1 to .* is reversed": reversed_pattern,
    "lost their signs": lambda: with_table(TANK, voltages=np.abs(TABLE.voltages)),
    "leads of T2 and T11 are exchanged": lambda: relabelled(exchange(5, 14, 22), case=BENCH),
    "units of I and V": lambda: replace(
        with_table(TANK, currents=1000 * TABLE.currents), sheet_resistance=800.0
    ),
    "`file` and `reference` are exchanged": lambda: with_table(
        TANK, voltages=TABLE.reference, reference=TABLE.voltages
    ),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_of_the_bench_is_named_and_not_mended(message):
    with pytest.raises(ccbm.InputError, match=message):
        ccbm.reconstruct(MISTAKES[message]())


@pytest.mark.parametrize("case", [TANK, BENCH], ids=["tank", "bench"])
def test_a_dead_channel_is_left_out_and_a_sound_bench_is_left_alone(case):
    (table,), dead = case.readings, 6
    assert screen(case)[1] == ()
    rows = (table.connections[:, 2:] == dead).any(axis=1)
    noise = 1e-4 * np.random.default_rng(0).standard_normal(len(rows))
    kept, (warning,) = screen(with_table(case, voltages=np.where(rows, noise, table.voltages)))
    assert warning.startswith(f"{case.terminals[dead].name} seems to be dead")
    np.testing.assert_array_equal(kept.readings[0].connections, table.connections[~rows])


def test_a_channel_that_breaks_reciprocity_is_named():
    potentials = np.linalg.pinv(np.cov(np.random.default_rng(0).standard_normal((16, 40))))
    pairs = [(k, (k + 1) % 16) for k in range(16)]
    rows = np.array([(*forced, *sensed) for forced in pairs for sensed in pairs])
    fields = potentials[rows[:, 0]] - potentials[rows[:, 1]]

    def blamed(gains):
        plus, minus = np.take_along_axis(gains * fields, rows[:, 2:], axis=1).T
        return Wiring(TANK, rows, plus - minus, np.zeros((17, 17))).non_reciprocal()

    assert blamed(np.ones(16)) == []
    assert blamed(np.where(np.arange(16) == 5, 0.3, 1)) == [5]


def test_taps_that_are_numbered_the_other_way_round_are_named_beside_a_failed_fit():
    case = relabelled(np.append(np.arange(4), np.arange(21, 3, -1)), case=BENCH)
    case = replace(case, prior=Knowledge(defects=(0, 0)))
    result = ccbm.reconstruct(case, model="disc", count=1, resolution=10, steps=4)
    assert result.fit.grade == "unexplained"
    assert "the taps are numbered the other way round, so that T1 is at T18" in result.warnings[0]


def test_a_symmetry_of_the_bench_is_not_taken_for_another_numbering():
    """Half a turn would carry the rough model's guess of a contact onto the real one."""
    assert screen(ccbm.load_case(EXAMPLES / "crack" / "case.toml"))[1] == ()


def test_a_reference_that_is_the_readings_shows_nothing():
    result = ccbm.reconstruct(with_table(TANK, reference=TABLE.voltages))
    assert (result.fit.grade, result.contacts) == ("unexplained", ())
    assert "same as their reference" in result.warnings[0]


def test_pure_noise_shows_nothing():
    noise = np.random.default_rng(0).standard_normal(len(BENCH.readings[0].voltages))
    with pytest.raises(ccbm.InputError, match="the readings show nothing"):
        ccbm.reconstruct(with_table(BENCH, voltages=noise))


@pytest.mark.parametrize("name", ["tank", "demo"])
def test_a_shipped_example_is_explained(name):
    """The tests of the tutorials see to the others."""
    result = ccbm.reconstruct(ccbm.load_case(EXAMPLES / name / "case.toml"))
    assert (result.fit.grade, result.defects, result.systematic_errors.get("pad_impedance")) == (
        "explained",
        (),
        None,
    )


def test_unequal_gains_leave_a_usable_answer():
    gains = 1 + 0.01 * np.random.default_rng(0).standard_normal(16)
    voltages = TABLE.voltages * gains[TABLE.connections[:, 0]]
    result = ccbm.reconstruct(with_table(TANK, voltages=voltages), model="rectangle", count=2)
    assert (result.fit.grade, result.fit.consistent) == ("instrument-limited", False)
    assert result.contacts[0].centroid == pytest.approx([-37.5, 20], abs=1)
    assert "instrument" in result.warnings[0]


def test_a_void_that_may_not_be_found_is_unexplained_and_shown(tmp_path):
    design = ccbm.load_case(EXAMPLES / "tank" / "design.toml")
    void = KnownDefect("void", circle(np.array([35.0, -30]), 20, 32))
    case = ccbm.simulate(replace(design, outlines=(), defects=(void,)), noise=0.001, resolution=20)
    result = ccbm.reconstruct(replace(case, prior=Knowledge(defects=(0, 0))), model="disc")
    assert result.fit.grade == "unexplained"
    assert result.summary().startswith("UNEXPLAINED")
    assert "99%" not in result.summary()
    assert "NOT" in result.figures()["reconstruction"].get_suptitle()
    result.save(tmp_path, figures=False)
    image = ccbm.load_result(tmp_path).sheet_image
    lowest = image.points[image.cells[image.values.argmin()]].mean(axis=0)
    assert lowest == pytest.approx([35, -30], abs=25)


def test_one_pattern_gives_a_budget_of_what_the_sizes_rest_on():
    case = ccbm.load_case(EXAMPLES / "demo" / "case.toml")
    options = {"model": "disc", "count": 2, "resolution": 10}
    result = ccbm.reconstruct(case, **options)
    halved = ccbm.reconstruct(replace(case, mu0=2 * case.mu0), **options)
    (entry,) = (each for each in result.budget if each.assumed == "ρ_c is as stated")
    areas = [sum(contact.area for contact in each.contacts) for each in (result, halved)]
    assert entry.factors["area"] == pytest.approx(areas[1] / areas[0], rel=0.05)
    assert "Uncertainty budget" in result.summary()


def test_a_silicide_is_fitted_and_not_taken_for_a_larger_resistivity():
    design = ccbm.load_case(EXAMPLES / "bench" / "design.toml")
    case = ccbm.simulate(replace(design, conductance_ratio=3.0), noise=0.001, resolution=24)
    result = ccbm.resistivity(replace(case, conductance_ratio=1.0), resolution=20)
    low, high = result.sheet_resistance_under_contact.interval
    assert 34 < low < 40 < high < 46
    assert result.contact_resistivity.value == pytest.approx(3e-5, rel=0.03)
    assert result.fit.grade == "explained"
