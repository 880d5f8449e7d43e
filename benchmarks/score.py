"""Reconstruct cases with known answers, and score the outlines that are found.

    python benchmarks/score.py [--cases DIR] [--only 'two-*'] [NAME=VALUE ...]

NAME=VALUE is an argument of `ccbm_fd.reconstruct`, such as method=classic. The solver sees only
case.toml and its tables. Times leave out the imports.
"""

import argparse
import json
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

import ccbm_fd as ccbm
from ccbm_fd.common.arrays import Points

CASES = Path(__file__).parent / "cases"
SPECIAL = ("absx", "currents", "repeats", "domain", "probes")


@dataclass(frozen=True)
class Score:
    name: str
    expected: int
    found: int
    iou: float
    centroid_error: float
    """Of the true contact that is farthest from any that was found."""
    consistent: bool
    seconds: float

    @property
    def group(self) -> str:
        """The noise level, for the layouts that come at all three."""
        return "other" if any(word in self.name for word in SPECIAL) else self.name.split("-")[-1]


def true_outlines(folder: Path) -> list[Points]:
    return [np.array(o) for o in json.loads((folder / "truth.json").read_text())["contacts"]]


def score(name: str, outlines: Sequence[Points], result: ccbm.Reconstruction) -> Score:
    truth = [shapely.Polygon(outline) for outline in outlines]
    found = [shapely.Polygon(contact.outline) for contact in result.contacts]
    first, second = shapely.union_all(truth), shapely.union_all(found)
    iou = first.intersection(second).area / first.union(second).area
    error = max(
        min((t.centroid.distance(f.centroid) for f in found), default=np.inf) for t in truth
    )
    return Score(
        name, len(truth), len(found), iou, error, result.fit.consistent, result.seconds["compute"]
    )


def option(text: str) -> tuple[str, Any]:
    name, value = text.split("=")
    return name, json.loads(value) if value[0].isdigit() else value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=Path, default=CASES)
    parser.add_argument("--only", default="*")
    parser.add_argument("options", nargs="*", type=option)
    args = parser.parse_args()
    del sys.argv[1:]  # PETSc would take them for its own
    scores = []
    for folder in sorted(args.cases.glob(args.only)):
        result = ccbm.reconstruct(ccbm.load_case(folder / "case.toml"), **dict(args.options))
        scores.append(s := score(folder.name, true_outlines(folder), result))
        print(
            f"{s.name:30} contacts {s.found}/{s.expected}  IoU {s.iou:.3f}  "
            f"centroid error {s.centroid_error:.4f}  {s.seconds:5.1f} s",
            flush=True,
        )
    for group in sorted({s.group for s in scores}):
        rows = [s for s in scores if s.group == group]
        print(
            f"{group:8} right count {sum(s.found == s.expected for s in rows)} of {len(rows)}  "
            f"mean IoU {np.mean([s.iou for s in rows]):.3f}  "
            f"consistent {sum(s.consistent for s in rows)}  "
            f"median {np.median([s.seconds for s in rows]):.1f} s"
        )


if __name__ == "__main__":
    main()
