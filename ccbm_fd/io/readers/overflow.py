"""What instruments write in place of a reading that they could not take."""

import math
import re

LEAST_MARKER = 1e20
"""No real reading is as large as this, and all of these markers are larger:

- 9.9e37 (overflow) and 9.91e37 (no reading), from any SCPI instrument;
- 199.999e99, from Keysight's parameter analysers;
- 1e22 (over range) to 7e22 (source at its limit) and 1e23 (not measured), from Keithley's.
"""
_WORDS = re.compile(
    r"[+-]?(over[ _-]?(flow|load|range)|o\.?l\.?|ofl|ovf|ovl|ovld|ovrflw|oflo)", re.IGNORECASE
)


def is_overflow(value: object) -> bool:
    """Whether a word, or a number before any unit is applied to it, is such a marker."""
    if isinstance(value, str):
        return bool(_WORDS.fullmatch(value.strip()))
    return isinstance(value, int | float) and LEAST_MARKER <= abs(value) < math.inf
