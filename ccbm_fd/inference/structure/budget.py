"""How far a structure's rho_c would move if what the model takes for granted were not so."""

from dataclasses import replace

import numpy as np

from ccbm_fd.data.budget import NOTICEABLE, OHMS_PER_SQUARE, VERTICAL, Assumption
from ccbm_fd.data.case import Case
from ccbm_fd.geometry.devices import KELVIN
from ccbm_fd.inference.structure.fit import LENGTH, LOG_RATIO, Solution, fit
from ccbm_fd.inference.structure.response import on_lattice
from ccbm_fd.inference.structure.textbook import terms

RESULT = "contact_resistivity"


def assumptions(solution: Solution) -> tuple[str, ...]:
    """The budget in one sentence."""
    under = "" if solution.problem.free[LOG_RATIO] else " and a known R_sk"
    return (f"It assumes ideal metal, a thin layer{under}; the budget says what that risks.",)


def budget(case: Case, solution: Solution, depth: float) -> tuple[Assumption, ...]:
    """For one die with a positive transfer length, whose contacts are `depth` long.

    All but the first entry come from the transmission line, as they only say from what size on
    something matters. Each is the size that could be mistaken for a tenth of rho_c.
    """
    length, log_resistance, log_ratio = solution.material[0].tolist()
    sheet, under = np.exp([log_resistance, log_resistance - log_ratio]).tolist()
    lengths = length * np.sqrt([1, NOTICEABLE])
    front, lower = (under * lengths / np.tanh(depth / lengths)).tolist()
    unit, structure, spare = case.units.length, case.structure, front - lower
    thickness = length * ((1 - NOTICEABLE) / VERTICAL) ** 0.5
    limits = [
        # At worst the current runs through the whole length of the metal.
        ("the metal has no resistance", "metal of", spare / depth, OHMS_PER_SQUARE),
        ("the layer is thin", "a thickness of", thickness, unit),
    ]
    if structure and structure.kind != KELVIN:
        if not structure.tolerance:
            limits.append(("the gaps are exact", "gaps wider by", 2 * spare / sheet, unit))
        if not structure.lead_tolerance:
            ohms = spare * float(terms([structure.sweeps[0].device])[1, 0])
            limits.append(("the leads are as stated", "leads higher by", ohms, "Ω"))
    entries = [Assumption(*limit, {RESULT: NOTICEABLE}) for limit in limits]
    if not solution.problem.free[LOG_RATIO]:
        assumed = "R_sk is as stated" if log_ratio else "R_sk equals R_s"
        factors = {RESULT: _with_half_under_contact(solution)}
        entries.insert(0, Assumption(assumed, "R_sk of", under / 2, OHMS_PER_SQUARE, factors))
    return tuple(entries)


def _with_half_under_contact(solution: Solution) -> float:
    """The factor in rho_c, from a fit at the nearest R_sk that takes few solves."""
    before = solution.material[0]
    step = np.log(on_lattice(2 * np.exp(before[LOG_RATIO]))) - before[LOG_RATIO]
    start = before * [np.exp(step), 1, 1] + [0, 0, step]
    start[LENGTH] = min(start[LENGTH], solution.problem.lengths[1])
    exact = replace(solution.problem, measured=solution.fitted + 0 * solution.problem.measured)
    after = fit(Solution(exact, start[None], solution.whitener)).material[0]
    factor = (max(after[LENGTH], 0) / before[LENGTH]) ** 2 * np.exp((after - before) @ [0, 1, -1])
    return float(factor ** (np.log(2) / step))
