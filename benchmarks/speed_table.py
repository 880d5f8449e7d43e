"""The lines of the table that `speed.py` prints."""

import numpy as np

LINE = "{:<60}{:>10}{:>10}{:>8}  {:<10}{}"


def faster(work, ours, peer, factor):
    ratio = peer / ours
    target = (f">= {factor}", "met" if ratio >= factor else "MISSED") if factor else ("", "")
    return LINE.format(work, f"{ours:.3g} s", f"{peer:.3g} s", f"{ratio:.3g}", *target)


def at_most(work, value, unit, limit):
    verdict = "met" if value <= limit else "MISSED"
    return LINE.format(work, f"{value:.3g} {unit}", "", "", f"<= {limit:g}", verdict)


def medians(repeats, *measurements):
    """The runs take turns, so that a change in the machine's pace affects all of them alike."""
    return np.median([[measure() for measure in measurements] for _ in range(repeats)], axis=0)
