"""How often the stated uncertainty holds, over independent draws of the noise.

python benchmarks/calibration.py [intervals|missed|efficiency ...] [--draws N] [--seed S]
"""

import argparse
import sys
from dataclasses import replace

import numpy as np
import shapely
from layouts import exact_case, placed, shape, with_noise
from scipy.stats import chi2
from score import nearest

import ccbm_fd as ccbm
from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.data.findings import Contact

DISC = shape("disc")
LAYOUTS = {
    "disc": (100, [placed(DISC, 0.15, -0.1, 0.12)]),
    "turned box": (100, [placed(shape("box", 1.8), -0.1, 0.15, 0.14, 0.5)]),
    "ellipse": (1000, [placed(shape("ellipse", 1.6), 0.2, 0.2, 0.1, 2.0)]),
    "lobed": (30, [placed(shape("lobed"), -0.1, -0.1, 0.16)]),
    "disc and square": (
        300,
        [placed(DISC, -0.25, 0.2, 0.08), placed(shape("box"), 0.2, -0.2, 0.11)],
    ),
}
ALPHA = 0.05
QUICK = 32
"""A resolution for data that are made many times. It is still three times the inversion's."""


def covers(contact: Contact, outline: Points) -> tuple[bool, bool]:
    """Whether the 95% ellipse holds the true centroid, and the interval the true area."""
    truth = shapely.Polygon(outline)
    miss = contact.centroid - truth.centroid.coords[0]
    low, high = contact.area_interval
    return miss @ np.linalg.solve(contact.centroid_covariance, miss) <= chi2.ppf(
        1 - ALPHA, 2
    ), low <= truth.area <= high


def intervals(draws: int, seed: int) -> None:
    """Every true contact counts, also when the count comes out wrong."""
    print("layout           noise  centroid  area  right count  false alarms  inconsistent")
    cases = {name: exact_case(outlines, mu0) for name, (mu0, outlines) in LAYOUTS.items()}
    for level, noise in enumerate((0.01, 0.1)):
        all_covered, all_runs = [], []
        for index, (name, (_, outlines)) in enumerate(LAYOUTS.items()):
            covered, runs = [], []
            for draw in range(draws):
                result = ccbm.reconstruct(
                    with_noise(cases[name], noise, [seed, level, index, draw])
                )
                covered += [covers(nearest(result, outline), outline) for outline in outlines]
                alarm = result.missed_contact.p_value < ALPHA
                runs.append(
                    [len(result.contacts) == len(outlines), alarm, not result.fit.consistent]
                )
            _row(name, noise, covered, runs)
            all_covered, all_runs = all_covered + covered, all_runs + runs
        _row(f"all {len(all_runs)} draws", noise, all_covered, all_runs)


def _row(name: str, noise: float, covered: list, runs: list) -> None:
    shares = [*np.mean(covered, axis=0), *np.mean(runs, axis=0)]
    print(f"{name:16} {noise:5.0%}" + "".join(f"{share:11.1%}" for share in shares), flush=True)


def missed(draws: int, seed: int) -> None:
    """A disc of radius 0.05, at a random place, is left out by fixing the count at 1."""
    mu0, (known,) = LAYOUTS["disc"]
    random, found, errors = np.random.default_rng(seed), 0, []
    for draw in range(draws):
        while np.linalg.norm((place := random.uniform(-0.4, 0.4, 2)) - known.mean(axis=0)) < 0.3:
            pass
        case = with_noise(
            exact_case([known, placed(DISC, *place, 0.05)], mu0, resolution=QUICK),
            0.01,
            [seed, draw],
        )
        test = ccbm.reconstruct(replace(case, initial=(known,)), count=1).missed_contact
        found += test.p_value < ALPHA
        errors.append(np.linalg.norm(test.position - place))
    print(f"left-out disc found in {found} of {draws}; placed to a median {np.median(errors):.3f}")


def cramer_rao(mu0: float, x: float, y: float, radius: float, noise: float) -> float:
    """The least root mean square error of a disc's centre, from differences of simulated data."""

    def log_potentials(parameters: Floats) -> Floats:
        return np.log(
            exact_case([placed(DISC, *parameters)], mu0, resolution=QUICK).measurements[0].mean
        )

    truth, step = np.array([x, y, radius]), 2e-3
    slopes = np.array(
        [log_potentials(truth + s) - log_potentials(truth - s) for s in step * np.eye(3)]
    ) / (2 * step)
    information = slopes @ slopes.T * (1 / noise**2 + 2)  # the 2: the noise level follows u too
    return float(np.sqrt(np.trace(np.linalg.inv(information)[:2, :2])))


def efficiency(draws: int, seed: int) -> None:
    mu0, (outline,) = LAYOUTS["disc"]
    case, centre = exact_case([outline], mu0), outline.mean(axis=0)
    for level, noise in enumerate((0.01, 0.1)):
        results = (
            ccbm.reconstruct(with_noise(case, noise, [seed, level, 99, draw]))
            for draw in range(2 * draws)
        )
        error = np.sqrt(
            np.mean([np.sum((nearest(r, outline).centroid - centre) ** 2) for r in results])
        )
        bound = cramer_rao(mu0, *centre, np.linalg.norm(outline[0] - centre), noise)
        print(
            f"noise {noise:.0%}: centroid error {error:.2e}, {error / bound:.2f} times the bound",
            flush=True,
        )


def main() -> None:
    studies = {study.__name__: study for study in (intervals, missed, efficiency)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--draws", type=int, default=20, help="for each layout and noise level")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    del sys.argv[1:]  # PETSc would take them for its own
    for name in args.studies:
        studies[name](args.draws, args.seed)


if __name__ == "__main__":
    main()
