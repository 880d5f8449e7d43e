"""The second-order indicator, the sinks and the discs."""

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI
from scipy.special import i0, i1
from sheets import CASES, fitted_mesh, scaled_case, true_outlines

from ccbm_fd import load_case, reconstruct
from ccbm_fd.common.progress import ignore
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.inference.locate import sink_search
from ccbm_fd.inference.locate.discs import bessel_radius, discs_of
from ccbm_fd.inference.locate.location import locate
from ccbm_fd.inference.locate.second_order import SecondOrderIndicator
from ccbm_fd.inference.locate.sinks import SinkModel, Sinks
from ccbm_fd.mesh.generation import uniform_triangulation
from ccbm_fd.mesh.sheet_mesh import SheetMesh
from ccbm_fd.observation import observe
from ccbm_fd.physics.steklov import HarmonicModes


def test_the_modes_of_a_disk_have_eigenvalues_n_over_r():
    disk = Sheet.from_disk(0, 0, 0.5)
    modes = HarmonicModes(disk, SheetMesh(uniform_triangulation(disk, 24), MPI.COMM_SELF), None)
    np.testing.assert_allclose(modes.eigenvalues[:7], [0, 2, 2, 4, 4, 6, 6], rtol=1e-3)


def test_the_indicator_is_the_fall_of_j_that_the_best_sink_brings():
    case, beta = scaled_case("offset-square-exact"), 10.0
    (measurement,), mesh = case.measurements, fitted_mesh(case, [], 0.1)
    modes = HarmonicModes(case.sheet, mesh, None)
    f = EdgeProfile.through(case.sheet, measurement.arc, measurement.mean)
    loads = [modes.edge.load(profile) for profile in (measurement.current, f)]
    indicator = SecondOrderIndicator(modes, beta)(*(modes.on_edge.T @ v[:, None] for v in loads))
    vertex = indicator.argmin()
    assert np.linalg.norm(mesh.points[vertex] - [0.2, 0.15]) < 0.06

    pairs = fd.VectorFunctionSpace(mesh.mesh, "CG", 2)
    u, v, state = fd.TrialFunction(pairs), fd.TestFunction(pairs), fd.Function(pairs)
    form = fd.inner(fd.grad(u), fd.grad(v)) * fd.dx + beta * (u[0] * v[1] - u[1] * v[0]) * fd.ds
    row = mesh.vertex_rows(modes.edge.space)[mesh.owned_vertices == vertex]

    def cost(strength):
        load = fd.Cofunction(pairs.dual())
        load.dat.data[:] = modes.edge.scatter(np.column_stack(loads) * [1, beta])
        load.dat.data[row, 0] -= strength
        fd.solve(form == load, state)
        return fd.assemble(state[1] ** 2 * fd.dx)

    quadratic, linear, _ = np.polyfit([0, 1, 2], [cost(q) for q in (0, 1, 2)], 2)
    assert indicator[vertex] == pytest.approx(-(linear**2) / (4 * quadratic), rel=1e-6)


@pytest.mark.parametrize("mu0", [10, 1e3, 1e7])
def test_the_bessel_relation_returns_the_radius_of_the_closed_form(mu0):
    radius, kr = 0.07, 0.07 * np.sqrt(mu0)
    edge = 0.5 * (i0(kr) / (kr * i1(kr)) + np.log(0.5 / radius))  # a disk of radius 0.5, g = 1
    rim = edge - 0.5 * np.log(0.5)
    assert bessel_radius(np.pi, rim, mu0, 1.0, 1.0) == pytest.approx(radius)


@pytest.mark.parametrize("apart", [0, 1e-9, 1e-3])
def test_sinks_in_one_place_become_one_disc_and_swallow_no_other(apart):
    case = scaled_case("two-discs-exact")
    model = SinkModel(observe(case), HarmonicModes(case.sheet, fitted_mesh(case, [], 0.1), None))
    positions = np.array([[0.25, 0.25], [-0.25, -0.25], [0.25 + apart, 0.25]])
    sinks = Sinks(positions, np.outer([0.25, 0.5, 0.25], model.totals))
    discs = discs_of(model, sinks, case.mu0, model.observation.first_noise)
    assert discs.members.tolist() == [0, 1, 0]
    assert discs.radii == pytest.approx([0.1, 0.1], rel=0.03)


@pytest.mark.parametrize(
    "name", ["three-discs-noise1", "two-unequal-squares-exact", "small-near-edge-noise1"]
)
def test_locating_alone_finds_the_count_the_places_and_the_sizes(name):
    result = reconstruct(load_case(CASES / name / "case.toml"), until="locate")
    truth = true_outlines(name)
    assert len(result.contacts) == len(result.indicator.minima) == len(truth)
    for outline in truth:
        contact = min(result.contacts, key=lambda c: np.linalg.norm(c.centroid - outline.mean(0)))
        assert np.linalg.norm(contact.centroid - polygons.centroid(outline)) < 0.02
        assert contact.area == pytest.approx(polygons.signed_area(outline), rel=0.15)
        assert np.linalg.norm(result.indicator.minima - contact.centroid, axis=1).min() < 0.05


def test_beta_falls_as_the_noise_hides_the_finer_modes():
    def beta(name):
        settings = {"beta": None, "count": None, "options": None, "callback": ignore}
        return locate(scaled_case(name), 100.0, comm=MPI.COMM_SELF, **settings).beta

    assert beta("offset-square-exact") > 1.5 * beta("offset-square-noise10")


def test_a_dense_sweep_is_located_from_some_of_its_probes(monkeypatch):
    monkeypatch.setattr(sink_search, "MOST_PROBES", 100)
    result = reconstruct(load_case(CASES / "centred-disc-noise1" / "case.toml"), until="locate")
    (contact,) = result.contacts
    assert contact.centroid == pytest.approx([0, 0], abs=0.01)
    assert len(result.fit.patterns[0].arc) > 300
