"""Numbers with as many digits as they deserve."""

import math
import re
from collections.abc import Callable, Sequence

from ccbm_fd.data.findings import Estimate

SYMMETRIC = 0.85
"""An interval whose shorter side is this share of the longer is written as ± the longer."""
PREFIXES = {-12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M"}


def rounded(value: float, doubt: float) -> str:
    """`value` to the digits that `doubt` leaves it, however far from zero it lies."""
    return _writer(value, doubt)(value)


def with_margin(value: float, margin: float) -> str:
    """As "1.02 ± 0.05", or "2.01e-6 ± 0.19e-6"."""
    write = _writer(value, margin)
    return f"{write(value)} ± {write(margin)}"


def with_interval(estimate: Estimate) -> str:
    """As "1.02 ± 0.05 Ω", or "1.02 [0.98, 1.15] Ω" if the interval is lopsided."""
    value = estimate.value
    if math.isnan(value):
        return "undefined"
    if estimate.interval is None:
        return with_unit(significant(value), estimate.unit)
    low, high = estimate.interval
    near, far = sorted([value - low, high - value])
    if value == math.inf:
        text = f"above {significant(low, 2)}"
    elif near >= SYMMETRIC * far and far < math.inf:
        text = with_margin(value, far)
    elif 0 < 10 * low < high:  # no one decimal place suits both ends
        text = f"{significant(value, 3)} [{significant(low, 2)}, {significant(high, 2)}]"
    else:
        write = _writer(value, max(near, far / 10) if far < math.inf else near)
        text = f"{write(value)} [{write(low)}, {write(high)}]"
    return with_unit(text, estimate.unit)


def significant(value: float, digits: int = 4) -> str:
    """To at most that many digits, as "1230" or "2.5e-6"."""
    if not math.isfinite(value):
        return str(value).replace("inf", "∞")
    mantissa, _, exponent = f"{value:.{digits - 1}e}".partition("e")
    if -3 <= int(exponent) < 6:
        return f"{float(mantissa + 'e' + exponent) + 0.0:.{max(digits, 6)}g}"
    return f"{float(mantissa):g}e{int(exponent)}"


def _writer(value: float, doubt: float) -> Callable[[float], str]:
    """Writes `value` and the numbers beside it to one decimal place, and with one exponent.

    That place is the doubt's first digit, or its second if the first is under 4.
    """
    if not (math.isfinite(value) and 0 < doubt < math.inf):
        return significant
    decimals = -math.floor(math.log10(doubt / 4))
    size = max(abs(round(float(value), decimals)), doubt)
    small = size < 1e-3 and (abs(value) > doubt or decimals > 6)
    exponent = math.floor(math.log10(size)) if small or decimals < -3 else 0

    def write(number: float) -> str:
        if not math.isfinite(number):
            return significant(number)
        mantissa = round(float(number), decimals) / 10.0**exponent + 0.0  # no "-0.00"
        return f"{mantissa:.{max(decimals + exponent, 0)}f}" + f"e{exponent}" * bool(exponent)

    return write


def in_percent(shares: Sequence[Estimate]) -> list[Estimate]:
    return [_converted(share, 100, "%") for share in shares]


def with_prefix(estimates: Sequence[Estimate]) -> list[Estimate]:
    """Estimates in A or Ω, all with the SI prefix that suits the median one."""
    sizes = sorted(abs(each.value) for each in estimates if 0 < abs(each.value) < math.inf)
    power = 3 * math.floor(math.log10(sizes[len(sizes) // 2]) / 3) if sizes else 0
    power = min(max(power, min(PREFIXES)), max(PREFIXES))
    return [_converted(each, 10.0**-power, PREFIXES[power] + each.unit) for each in estimates]


def _converted(estimate: Estimate, factor: float, unit: str) -> Estimate:
    ends = estimate.interval
    return Estimate(factor * estimate.value, ends and (factor * ends[0], factor * ends[1]), unit)


def with_unit(number: str, unit: str) -> str:
    unit = _typeset(unit)
    if unit in ("", "%", "°"):
        return number + unit
    return f"{number} per {unit[2:]}" if unit.startswith("1/") else f"{number} {unit}"


def _typeset(unit: str) -> str:
    return "°" if unit == "deg" else re.sub(r"\bu(?=[mV]²?$)", "µ", unit)


def as_stated(estimate: Estimate) -> str:
    """A value of the case's own, with the range that the data allow if they were asked."""
    text = f"{with_unit(significant(estimate.value, 6), estimate.unit)}, as stated"
    if estimate.interval is None:
        return text
    low, high = estimate.interval
    write = _writer(estimate.value, min(high - low, estimate.value) / 2)
    return f"{text}; the data allow {write(low)} to {write(high)}"


def probability(chance: float, decimals: int = 1) -> str:
    """As "97.3%". No estimate is certain, so none is rounded to 0 or to 100%."""
    least = 10.0 ** -(decimals + 2)
    sign = "< " if chance < least else "> " if chance > 1 - least else ""
    return f"{sign}{min(max(chance, least), 1 - least):.{decimals}%}"


def labelled(name: str, unit: str) -> str:
    return f"{name} ({_typeset(unit)})" if unit else name


def squared(unit: str) -> str:
    return f"{unit}²" if unit else ""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """`text` without the control characters that a terminal would obey."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
