"""Reconstruct cases with known answers, and score the outlines that are found.

    python benchmarks/score.py [--cases DIR] [--only 'two-*'] [--unstated] [NAME=VALUE ...]

NAME=VALUE is an argument of `ccbm_fd.reconstruct`, such as method=classic. The solver sees only
case.toml and its tables. Times leave out the imports.
"""

import argparse
import json
import re
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import shapely

import ccbm_fd as ccbm
from ccbm_fd.common.arrays import Points
from ccbm_fd.data.findings import Contact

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


def nearest(result: ccbm.Reconstruction, outline: Points) -> Contact:
    return min(result.contacts, key=lambda c: np.linalg.norm(c.centroid - outline.mean(axis=0)))


def resistivity_error(folder: Path, result: ccbm.Reconstruction) -> float:
    """The largest relative one, or NaN if the truth gives no rho_c."""
    errors = []
    truth = json.loads((folder / "truth.json").read_text()).get("contact_resistivity", [])
    for outline, true in zip(true_outlines(folder), truth, strict=False):
        errors.append(abs(nearest(result, outline).contact_resistivity.value / true - 1))
    return max(errors, default=np.nan)


def without_material(folder: Path) -> ccbm.Case:
    """The case, as if its user knew neither R_s nor rho_c."""
    with TemporaryDirectory() as scratch:
        path = shutil.copytree(folder, Path(scratch) / "case") / "case.toml"
        path.chmod(0o600)
        stated = r"(?m)^(sheet_resistance|contact_resistivity) =.*$"
        path.write_text(re.sub(stated, "", path.read_text()))
        return ccbm.load_case(path)


def option(text: str) -> tuple[str, Any]:
    name, value = text.split("=")
    return name, json.loads(value) if value[0].isdigit() else value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=Path, default=CASES)
    parser.add_argument("--only", default="*")
    parser.add_argument("--unstated", action="store_true", help="leave R_s and rho_c out")
    parser.add_argument("options", nargs="*", type=option)
    args = parser.parse_args()
    del sys.argv[1:]  # PETSc would take them for its own
    scores = []
    for folder in sorted(args.cases.glob(args.only)):
        case = without_material(folder) if args.unstated else ccbm.load_case(folder / "case.toml")
        result = ccbm.reconstruct(case, **dict(args.options))
        error = resistivity_error(folder, result)
        scores.append(s := score(folder.name, true_outlines(folder), result))
        print(
            f"{s.name:30} contacts {s.found}/{s.expected}  IoU {s.iou:.3f}  "
            f"centroid error {s.centroid_error:.4f}  {s.seconds:5.1f} s",
            *[f" rho_c off by {error:.1%}"] * bool(np.isfinite(error)),
            flush=True,
        )
    for group in [*sorted({s.group for s in scores}), ""]:
        rows = [s for s in scores if group in (s.group, "")]
        print(
            f"{group or 'together':8} "
            f"right count {sum(s.found == s.expected for s in rows)} of {len(rows)}  "
            f"mean IoU {np.mean([s.iou for s in rows]):.3f}  "
            f"consistent {sum(s.consistent for s in rows)}  "
            f"median {np.median([s.seconds for s in rows]):.1f} s"
        )


if __name__ == "__main__":
    main()
