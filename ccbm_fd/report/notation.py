"""Numbers with as many digits as they deserve."""

import math

from ccbm_fd.data.findings import Estimate

PLAIN_DECIMALS = range(-3, 8)
"""Decimal places at which a number reads better without an exponent."""


def rounded(value: float, doubt: float) -> str:
    """`value` to the second digit of `doubt`, however far from zero it lies."""
    if not (math.isfinite(value) and 0 < doubt < math.inf):
        return f"{value:.4g}"
    decimals = 1 - math.floor(math.log10(doubt))
    value = round(float(value), decimals) + 0.0  # no "-0.00"
    if decimals in PLAIN_DECIMALS:
        return f"{value:.{max(decimals, 0)}f}"
    return f"{value:.{decimals + math.floor(math.log10(abs(value)))}e}" if value else "0"


def with_margin(value: float, margin: float) -> str:
    return f"{rounded(value, margin)} ± {rounded(margin, margin)}"


def with_interval(estimate: Estimate) -> str:
    """As "1.02 [0.98, 1.07] Ω"."""
    if math.isnan(estimate.value):
        return "undefined"
    if estimate.interval is None:
        return f"{estimate.value:.4g} {estimate.unit}".strip()
    low, high = estimate.interval
    if estimate.value == math.inf:
        return f"above {low:.2g} {estimate.unit}".strip()
    doubt = min(high - estimate.value, estimate.value - low)  # the other side may be open
    value, first, last = (rounded(number, doubt) for number in (estimate.value, low, high))
    return f"{value} [{first}, {last}] {estimate.unit}".strip()


def probability(chance: float) -> str:
    """As "97.3%". No estimate is certain, so none is rounded to 0 or to 100%."""
    return "< 0.1%" if chance < 0.001 else "> 99.9%" if chance > 0.999 else f"{chance:.1%}"


def labelled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def squared(unit: str) -> str:
    return f"{unit}²" if unit else ""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """`text` without the control characters that a terminal would obey."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
