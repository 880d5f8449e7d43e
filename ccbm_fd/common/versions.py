"""The oldest versions that work, of the libraries that pip may not be the one to install.

The set-up scripts run this file before anything is installed: `versions.py NAME VERSION` fails,
and says why, if that version is too old. So it needs only the standard library.
"""

import re
import sys

OLDEST = {"Firedrake": "2026.10", "Gmsh": "4.12"}


def too_old(name: str, version: str, oldest: str | None = None) -> str:
    """What is wrong with `version`, or nothing. A pre-release counts as its release."""
    oldest = oldest or OLDEST[name]
    if _release(version) >= _release(oldest):
        return ""
    return f"{name} {version} is too old: ccbm-fd needs {oldest} or later"


def _release(version: str) -> list[int]:
    numbers = re.match(r"\d+(\.\d+)*", version)
    return [*map(int, re.sub(r"(\.0)+$", "", numbers[0]).split("."))] if numbers else []


if __name__ == "__main__":
    sys.exit(too_old(*sys.argv[1:]) or None)
