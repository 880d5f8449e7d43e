"""The published method, step by step; docs/tutorials/paper-steps.md explains it."""

from pathlib import Path

import firedrake as fd
import matplotlib.pyplot as plt
import numpy as np
from firedrake.pyplot import tricontour, tricontourf, tripcolor, triplot
from matplotlib.patches import Ellipse

import ccbm_fd as ccbm

fine, mesh = fd.UnitSquareMesh(60, 60), fd.UnitSquareMesh(16, 16, diagonal="crossed")
x, y = fd.SpatialCoordinate(fine)
ellipse = fd.conditional(((x - 0.5) / 0.18) ** 2 + ((y - 0.5) / 0.11) ** 2 < 1, 1.0, 0.0)
forward = ccbm.Problem(ccbm.LeastSquares(), fine, g=1, f=0, mu0=100, contacts=ellipse, degree=2)
exact = fd.Function(fd.FunctionSpace(mesh, "CG", 2)).interpolate(forward.state().sub(0))

space = fd.FunctionSpace(mesh, "CG", 1)
f = fd.Function(space).interpolate(exact)
empty = ccbm.Problem(ccbm.CCBM(beta=200), mesh, g=1, f=f, mu0=100)
gradient = empty.topological_gradient()
by_hand = fd.project(-fd.dot(empty.state(), empty.adjoint()), space)
minima = ccbm.find_minima(gradient, iso_level=0.005)
print(np.allclose(gradient.dat.data_ro, by_hand.dat.data_ro), minima.points[0])

random, readings, gradients = np.random.default_rng(0), f.dat.data.copy(), []
for _ in range(30):
    f.dat.data[:] = readings * random.normal(1, 0.01, len(readings))
    gradients.append(empty.topological_gradient())
points = np.mgrid[0.02:0.98:25j, 0.02:0.98:25j].reshape(2, -1).T
zones = ccbm.confidence_zone(ccbm.gaussian_scan(gradients, points, width=0.07), alpha=0.05)
print(f"{zones.confidence_zone.mean():.0%} flagged, {zones.red_zone.mean():.0%} in the red zone")

offset = fd.SpatialCoordinate(mesh) - fd.Constant(minima.points[0])
square = fd.conditional(fd.max_value(abs(offset[0]), abs(offset[1])) < 0.125, 1.0, 0.0)
contact = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(square)
problem = ccbm.Problem(ccbm.CCBM(beta=200), mesh, g=1, f=exact, mu0=100, contacts=contact, degree=2)

figure, views = plt.subplots(1, 3, figsize=(12, 4.2), layout="constrained")
tricontour(gradient, levels=20, linewidths=0.7, axes=views[0])
tricontourf(minima.basins, levels=[-0.5, len(minima.points)], colors="orange", axes=views[0])
views[1].scatter(*points[zones.confidence_zone].T, marker="s", color="lightsteelblue")
views[1].scatter(*points[zones.red_zone].T, marker="s", color="crimson")

vectors = mesh.coordinates.function_space()
u, v = fd.TrialFunction(vectors), fd.TestFunction(vectors)
metric = (fd.inner(fd.grad(u), fd.grad(v)) + fd.dot(u, v)) * fd.dx
theta, fixed = fd.Function(vectors), fd.DirichletBC(vectors, 0, "on_boundary")
first = problem.value()
for _ in range(25):
    fd.solve(metric == problem.shape_derivative(), theta, fixed)
    step = problem.value() / fd.norm(theta, "H1") ** 2
    mesh.coordinates.dat.data[:] -= min(step, 0.02 / abs(theta.dat.data).max()) * theta.dat.data
print(f"J fell by a factor of {first / problem.value():.0f}")
print(f"The area is {fd.assemble(contact * fd.dx):.4f}, and should be {np.pi * 0.18 * 0.11:.4f}")

tripcolor(contact, cmap="Oranges", vmax=2, axes=views[2])
triplot(mesh, views[2], {"linewidth": 0.2}, {"colors": ["black"] * 4})
for view, title in zip(views, ["δJ and its basins", "The zones", "The moved mesh"], strict=True):
    view.add_patch(Ellipse((0.5, 0.5), 0.36, 0.22, fill=False, linestyle="--", zorder=3))
    view.set(title=title, aspect="equal", xlim=(0, 1), ylim=(0, 1))
Path("out/paper-steps").mkdir(parents=True, exist_ok=True)
figure.savefig("out/paper-steps/steps.png")
