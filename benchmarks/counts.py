"""Whether the probabilities of counts and of points are true, over seeded layouts.

    python benchmarks/counts.py make OUT [--layouts 210] [--seed 0]
    python benchmarks/counts.py run OUT [--told count size alike rectangles] [--only GLOB]
    python benchmarks/counts.py score OUT [--told ...] [--picture FILE]

`run` takes any folder of cases with their truth.json, and goes on where it stopped. Half of the
layouts are scattered and half designed. The generator shares nothing with the solver's prior: its
ranges are uniform with hard limits, and it draws staggered rows, Ls and quincunxes too.
"""

import argparse
import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from layouts import EDGE_GAP, exact_case, placed, random_layout, shape, with_noise
from score import score, true_outlines

import ccbm_fd as ccbm
from ccbm_fd.common.arrays import Points
from ccbm_fd.data.case import Knowledge

NOISE_LEVELS = (0.01, 0.03, 0.1)
DATA_RESOLUTION = 32
BINS = np.array([0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 1])
KINDS_OF_KNOWLEDGE = ("count", "size", "alike", "rectangles")


def pattern(count: int, random: np.random.Generator) -> np.ndarray:
    """Complex points, centred on the origin."""
    steps, pitch = np.arange(count), random.uniform(0.17, min(0.65, 0.8 / max(count - 1, 1)))
    kind = random.choice(["row", "ring", "other"], p=[0.4, 0.4, 0.2]) if count > 2 else "row"
    if kind == "row":
        points = pitch * steps + 0j
    elif kind == "ring":
        turn = random.choice([0, np.pi / count])
        points = random.uniform(0.16, 0.36) * np.exp(1j * (2 * np.pi * steps / count + turn))
    else:
        corners = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 0])[:count]
        width, height = random.uniform(0.12, 0.33, 2)
        staggered = pitch * steps + 1j * height * (steps % 2)
        points = (
            staggered
            if random.random() < 0.3
            else width * corners.real + 1j * height * corners.imag
        )
    return (points - points.mean()) * 1j ** random.integers(4)


def designed_layout(count: int, random: np.random.Generator) -> list[Points]:
    """Like squares, boxes or discs. Their middle is the sheet's in two layouts out of five."""
    curve = shape(random.choice(["box", "disc"], p=[0.75, 0.25]), random.choice([1, 1, 1.5]))
    centred = random.random() < 0.4
    while True:
        points = pattern(count, random) + (0 if centred else random.uniform(-0.2, 0.2, 2) @ [1, 1j])
        radius = random.uniform(0.045, 0.1)
        outlines = [placed(curve, point.real, point.imag, radius) for point in points]
        shapes = np.array([shapely.Polygon(outline) for outline in outlines])
        gaps = shapely.distance(shapes[:, None], shapes) + np.eye(count)
        if gaps.min() > 0.06 and np.abs(np.vstack(outlines)).max() < 0.5 - EDGE_GAP:
            return outlines


def make(args: argparse.Namespace) -> None:
    for index in range(args.layouts):
        random = np.random.default_rng([args.seed, index])
        kind, layout = [("designed", designed_layout), ("scattered", random_layout)][index % 2]
        outlines, noise = layout(1 + index % 5, random), NOISE_LEVELS[index % 3]
        case = exact_case(outlines, round(10 ** random.uniform(1.3, 3)), resolution=DATA_RESOLUTION)
        folder = args.out / f"{index:03}-{kind}-noise{round(100 * noise)}"
        ccbm.save_case(with_noise(case, noise, random.integers(2**32)), folder)
        (folder / "truth.json").write_text(json.dumps({"contacts": [o.tolist() for o in outlines]}))


def knowledge(outlines: list[Points], told: list[str]) -> Knowledge:
    """What a designer could say truly: the count within one, and the sizes within 30%."""
    shapes = np.array([shapely.Polygon(outline) for outline in outlines])
    sizes = np.sqrt(shapely.area(shapes))
    known = {
        "count": (max(len(shapes) - 1, 1), len(shapes) + 1),
        "size": (sizes.min() / 1.3, sizes.max() * 1.3),
        "alike": bool(np.ptp(sizes) < 1e-3),
        "rectangles": np.allclose(shapely.area(shapely.envelope(shapes)), sizes**2),
    }
    return Knowledge(**{key: known[key] for key in told})


def record_of(folder: Path, told: list[str]) -> Path:
    return folder / ("-".join(["record", *told]) + ".json")


def run(args: argparse.Namespace) -> None:
    for folder in sorted(args.out.glob(args.only)):
        if (path := record_of(folder, args.told)).exists():
            continue
        outlines, case = true_outlines(folder), ccbm.load_case(folder / "case.toml")
        result = ccbm.reconstruct(replace(case, prior=knowledge(outlines, args.told)))
        grid, truth = result.probability, shapely.MultiPolygon(map(shapely.Polygon, outlines))
        inside = shapely.contains_xy(truth, grid.x, grid.y[:, None])
        record = vars(score(folder.name, outlines, result)) | {
            "counts": list(result.count_probabilities.items()),
            "error": result.sampling.standard_error,
            "points": [
                np.histogram(grid.values, BINS, weights=weights)[0].tolist()
                for weights in (None, grid.values, 1.0 * inside)
            ],
        }
        path.write_text(json.dumps(record))
        print(folder.name, {n: round(p, 2) for n, p in record["counts"] if p > 0.005}, flush=True)


def reliability(records: list[dict]) -> dict[str, np.ndarray]:
    """In each bin: how many statements, the sum of their probabilities, and how many were true."""
    stated, true = np.array([(p, n == r["expected"]) for r in records for n, p in r["counts"]]).T
    counts = [np.histogram(stated, BINS, weights=w)[0] for w in (None, stated, true)]
    return {"counts": np.array(counts), "points": np.sum([r["points"] for r in records], axis=0)}


def summarise(args: argparse.Namespace) -> None:
    paths = (record_of(folder, args.told) for folder in sorted(args.out.glob(args.only)))
    records = [json.loads(path.read_text()) for path in paths if path.exists()]
    print("layouts    all  right  IoU   mean log p  under 1%  counts over 90%  points over 90%")
    for group in ("", "designed", "scattered", *(f"noise{round(100 * n)}" for n in NOISE_LEVELS)):
        if rows := [r for r in records if not group or group in r["name"].split("-")]:
            true = np.array([dict(r["counts"]).get(r["expected"], 0.0) for r in rows])
            counts, points = (table[:, -1] for table in reliability(rows).values())
            print(
                f"{group or 'all':10}{len(rows):4}"
                f"{np.mean([r['found'] == r['expected'] for r in rows]):7.0%}"
                f"{np.mean([r['iou'] for r in rows]):6.2f}"
                f"{np.log(np.maximum(true, 1e-9)).mean():11.2f}{np.sum(true < 0.01):10}"
                f"{counts[2]:11.0f} of {counts[0]:<4.0f}{points[2] / max(points[0], 1):14.1%}"
            )
    errors = [r["error"] for r in records]
    print(f"standard error: median {np.median(errors):.3f}, most {max(errors):.3f}")
    if args.picture:
        draw(reliability(records), args.picture)


def draw(tables: dict[str, np.ndarray], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 3.7), layout="constrained")
    for axes, (name, (many, stated, true)) in zip(
        figure.subplots(1, 2), tables.items(), strict=True
    ):
        axes.plot([0, 1], [0, 1], color="grey", linewidth=0.8)
        share = true / many
        error = np.sqrt(share * (1 - share) / many) if name == "counts" else None
        axes.errorbar(stated / many, share, error, fmt="o-")
        axes.set(title=name.capitalize(), xlabel="stated probability", ylabel="share that was true")
    figure.savefig(path, dpi=100)


def main() -> None:
    steps = {"make": make, "run": run, "score": summarise}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("step", choices=steps)
    parser.add_argument("out", type=Path)
    parser.add_argument("--layouts", type=int, default=210)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="*")
    parser.add_argument("--told", nargs="*", default=[], choices=KINDS_OF_KNOWLEDGE)
    parser.add_argument("--picture", type=Path)
    args = parser.parse_args()
    del sys.argv[1:]  # PETSc would take them for its own
    steps[args.step](args)


if __name__ == "__main__":
    main()
