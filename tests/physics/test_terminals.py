"""The model of terminals against what is independently true, and the jobs on such cases."""

from dataclasses import replace

import numpy as np
import pytest
from devices import central_disc, ideal_disc, named, neighbours, ring_of_pads, ring_of_taps, wired
from mpi4py import MPI
from paths import EXAMPLES
from sheets import disc, overlap

import ccbm_fd as ccbm
from ccbm_fd.data.edge_view import edge_view
from ccbm_fd.fem import parallel

DISK = {"disk": [0, 0, 1]}
ANGLES = 2 * np.pi * np.arange(12) / 12 + 0.1
ROWS = neighbours(12, (1, 5))
IDEAL = {"metal": "floating", "transfer_length": 0}
TRUTH = disc(0.4, 0, 0.25, 200)


def voltages(case, resolution=24, **options):
    return ccbm.simulate(case, resolution=resolution, **options).readings[0].voltages


def noisy(values, seed, share=1e-3):
    return values * (1 + share * np.random.default_rng(seed).standard_normal(len(values)))


def outlines(result):
    return [contact.outline for contact in result.contacts]


@pytest.mark.parametrize("metal", ["common", "floating"])
def test_swapping_the_forced_and_the_sensed_pair_reads_the_same(metal):
    terminals = ring_of_pads(4) | {"A": {"tap": [0.6, 0.8]}, "B": {"tap": [-0.8, -0.6]}}
    rows = np.array([["T0", "A", "T2", "B"], ["T0", "T1", "T1", "T3"], ["A", "B", "T1", "T2"]])
    contact = {"metal": metal, "mu0": 30, "sheet_resistance": 2, "outlines": [TRUTH, -TRUTH]}
    there, back = voltages(
        wired(DISK, contact, terminals, [*rows, *rows[:, [2, 3, 0, 1]]]), 12
    ).reshape(2, -1)
    assert np.abs(there).min() > 0.01
    assert back == pytest.approx(there, rel=1e-8)


def test_the_van_der_pauw_relation_holds_on_a_sheet_with_no_symmetry():
    sheet = {"polygon": [[0, 0], [3, 0], [3, 1], [1.5, 1.2], [1, 2], [0, 2]]}
    taps = dict(
        zip("ABCD", ({"tap": p} for p in ([0.5, 0], [3, 0.4], [1, 2], [0, 1.3])), strict=True)
    )
    case = wired(sheet, {"sheet_resistance": 70}, taps, [list("ABDC"), list("BCAD")], 1e-3)
    assert np.exp(-np.pi * voltages(case) / 1e-3 / 70).sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("length", "under"), [(0, 1), (0.1, 1), (0.1, 0.25), (1.0, 3)])
def test_a_floating_disc_in_a_disk_follows_its_series(length, under):
    contact = {
        "metal": "floating",
        "transfer_length": length,
        "sheet_resistance": 1,
        "sheet_resistance_under_contact": under,
        "outlines": [{"disk": [0, 0, 0.5]}],
    }
    exact = central_disc(ANGLES, ROWS, 0.5, 1 / length if length else np.inf, 1 / under)
    assert np.abs(exact - central_disc(ANGLES, ROWS, 0.0)).max() > 0.02
    found = voltages(wired(DISK, contact, ring_of_taps(ANGLES), named(ROWS)), 32)
    np.testing.assert_allclose(found, exact, atol=2e-4)


def test_pads_across_the_ends_of_a_strip_give_its_squares():
    pads = {"L": {"pad": [[0, 0], [0, 1]]}, "R": {"pad": [[4, 0], [4, 1]]}, "T": {"tap": [1, 1]}}
    case = wired(
        {"rectangle": [0, 0, 4, 1]}, {"sheet_resistance": 5}, pads, [list("LRLR"), list("LRLT")]
    )
    assert voltages(case, 8) == pytest.approx([20, 5], rel=1e-7)


@pytest.fixture(scope="module")
def bench():
    """Four narrow pads that drain into a contact, and twelve taps, against its metal."""
    pads = {f"P{k}": pad for k, pad in enumerate(ring_of_pads(4, 0.01).values())}
    taps = ring_of_taps(ANGLES + 0.16)
    rows = [[pad, "metal", tap, "metal"] for pad in pads for tap in taps]
    contact = {"mu0": 40, "sheet_resistance": 3, "outlines": [TRUTH]}
    return ccbm.simulate(wired(DISK, contact, pads | taps, rows, 0.5), resolution=40)


def test_probes_against_one_metal_are_the_special_case(bench):
    view = edge_view(bench, "the test")
    again = ccbm.simulate(view, resolution=40)
    assert [m.current.integral for m in view.measurements] == pytest.approx([1.5] * 4)
    for ours, theirs in zip(view.measurements, again.measurements, strict=True):
        np.testing.assert_allclose(ours.mean, theirs.mean, rtol=2e-4)


def test_a_chain_of_differences_gives_the_same_potentials(bench):
    (table,) = bench.readings
    rows, values = table.connections.reshape(4, 12, 4).copy(), table.voltages.reshape(4, 12)
    rows[:, 1:, 3] = rows[:, :-1, 2]
    chained = replace(
        table, connections=rows.reshape(-1, 4), voltages=np.diff(values, prepend=0).ravel()
    )
    views = (edge_view(case, "the test") for case in (bench, replace(bench, readings=(chained,))))
    first, second = (np.array([m.mean for m in view.measurements]) for view in views)
    np.testing.assert_allclose(second, first, rtol=1e-10)


def test_the_published_jobs_run_where_the_readings_give_f(bench):
    mapped = ccbm.statistical_map(bench, samples=8, scan=4, resolution=12)
    assert mapped.mean.min() < 0
    assert any("bend as in the sheet model" in warning for warning in mapped.warnings)
    started = replace(bench, initial=(disc(0.2, 0.1, 0.2),))
    classic = ccbm.reconstruct(started, method="classic", resolution=12, steps=2)
    assert classic.fit.history[-1] < classic.fit.history[0]


@pytest.fixture(scope="module")
def tank():
    """From the series, through channels whose gains are off by 3%, after a drift of 2%."""
    gains = 1 + 0.03 * np.random.default_rng(0).standard_normal(12)[ROWS[:, 2]]
    loaded = 1.02 * 50 * gains * ideal_disc(ANGLES, ROWS, 0.4, 0.25)
    empty = 50 * gains * central_disc(ANGLES, ROWS, 0.0)
    return wired(
        DISK,
        IDEAL,
        ring_of_taps(ANGLES),
        named(ROWS),
        1.0,
        noisy(loaded, 1),
        reference=noisy(empty, 2),
    )


@pytest.mark.parametrize(
    "job",
    [
        ccbm.statistical_map,
        lambda case: ccbm.reconstruct(case, method="classic"),
        lambda case: ccbm.reconstruct(case, functional="ccbm"),
    ],
)
def test_otherwise_they_say_what_they_lack(job, tank):
    with pytest.raises(ccbm.InputError, match=r"lacks a common metal.*and the sheet_resistance"):
        job(tank)


def test_a_floating_contact_is_found_through_an_instrument_with_errors(tank, tmp_path):
    result = ccbm.reconstruct(tank)
    (contact,) = result.contacts
    assert overlap([contact.outline], [TRUTH]) > 0.93
    assert contact.area_interval[0] < np.pi * 0.25**2 < contact.area_interval[1]
    assert np.linalg.norm(result.indicator.minima[0] - [0.4, 0]) < 0.2
    assert result.sheet_resistance.value == pytest.approx(51, rel=0.02)
    assert result.systematic_errors["drift"].value == pytest.approx(2, abs=0.2)
    result.save(tmp_path)
    loaded = ccbm.load_result(tmp_path)
    assert loaded.summary() == result.summary()
    np.testing.assert_array_equal(loaded.terminals["T3"], result.terminals["T3"])


def test_the_instruments_errors_alone_make_no_contact(tank):
    (table,) = tank.readings
    offsets = 0.05 * np.random.default_rng(3).standard_normal(12)
    drifted = noisy(0.97 * table.reference, 4) + offsets[ROWS[:, 2]] - offsets[ROWS[:, 3]]
    result = ccbm.reconstruct(
        replace(tank, readings=(replace(table, voltages=drifted),)), model="disc"
    )
    assert result.contacts == ()
    assert result.count_probabilities[0] > 0.9
    assert not result.fit.consistent
    assert "offsets of the terminals" in result.warnings[0]


def test_a_contact_impedance_is_fitted_only_where_the_data_show_one():
    taps = {f"T{k}": {"tap": [x, k % 2]} for k, x in enumerate(np.linspace(0.4, 3.6, 8))}
    places = {"L": 0, "R": 4} | {name: tap["tap"][0] for name, tap in taps.items()}
    terminals = {"L": {"pad": [[0, 0], [0, 1]]}, "R": {"pad": [[4, 0], [4, 1]]}} | taps
    rows = [("L", "R", a, b) for a in places for b in places if a < b]
    for impedance in (0.0, 0.3):
        potential = {n: -5 * x + impedance * ((n == "L") - (n == "R")) for n, x in places.items()}
        values = noisy(np.array([potential[a] - potential[b] for *_, a, b in rows]), 0)
        case = wired({"rectangle": [0, 0, 4, 1]}, IDEAL, terminals, rows, 1.0, values)
        result = ccbm.reconstruct(case, model="disc")
        assert result.contacts == ()
        assert result.sheet_resistance.value == pytest.approx(5, rel=0.002)
        fitted = result.systematic_errors.get("pad_impedance")
        assert (fitted.value if fitted else 0.0) == pytest.approx(impedance, rel=0.03)


def test_a_contact_on_the_common_metal_is_found_with_no_net_current():
    values = noisy(7 * ideal_disc(ANGLES, ROWS, 0.4, 0.25), 5)
    case = wired(DISK, {"transfer_length": 0}, ring_of_taps(ANGLES), named(ROWS), 1.0, values)
    result = ccbm.reconstruct(case, model="disc")
    assert overlap(outlines(result), [TRUTH]) > 0.98
    assert result.sheet_resistance.interval[0] < 7 < result.sheet_resistance.interval[1]
    assert result.fit.consistent


def test_reversed_leads_are_refused(bench):
    (table,) = bench.readings
    with pytest.raises(ccbm.InputError, match="wrong sign"):
        ccbm.reconstruct(replace(bench, readings=(replace(table, voltages=-table.voltages),)))


def test_an_interrupted_search_resumes(tank, tmp_path):
    options, steps, later = {"until": "locate", "checkpoint": tmp_path / "checkpoint.npz"}, [], []
    whole = ccbm.reconstruct(tank, until="locate", callback=steps.append)

    def interrupt(step):
        if step.index == len(steps):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ccbm.reconstruct(tank, **options, callback=interrupt)
    resumed = ccbm.reconstruct(tank, **options, resume=True, callback=later.append)
    assert 0 < len(later) < len(steps) / 2
    np.testing.assert_allclose(outlines(resumed), outlines(whole), atol=1e-7)


@pytest.mark.parallel(2)
@pytest.mark.usefixtures("steady_meshes")
def test_a_distributed_mesh_gives_the_same_readings_and_contact(monkeypatch):
    contact = {"metal": "floating", "mu0": 200, "sheet_resistance": 1, "outlines": [TRUTH]}
    rows = named(neighbours(8, (3,)))
    design = wired(DISK, contact, ring_of_pads(8), rows, reference=np.full(len(rows), np.nan))
    case = ccbm.simulate(design, noise=1e-3, resolution=14, comm=MPI.COMM_SELF)
    alone = ccbm.reconstruct(case, model="disc", count=1, resolution=10, comm=MPI.COMM_SELF)
    monkeypatch.setattr(parallel, "VERTICES_PER_RANK", 1)
    assert voltages(design, 14, noise=1e-3) == pytest.approx(case.readings[0].voltages, rel=1e-6)
    shared = ccbm.reconstruct(case, model="disc", count=1, resolution=10)
    assert overlap(outlines(shared), outlines(alone)) > 0.999
    assert overlap(outlines(shared), [TRUTH]) > 0.9


def test_contacts_that_are_still_missing_are_not_taken_for_faults():
    case = ccbm.load_case(EXAMPLES / "tank" / "case.toml")
    centres = sorted(c.centroid.tolist() for c in ccbm.reconstruct(case).contacts)
    assert centres == [pytest.approx([-37.5, 20], abs=2), pytest.approx([35, -30], abs=2)]
