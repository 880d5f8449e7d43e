"""Where the tests find the project's other files."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
FORMAT_1 = ROOT / "tests" / "fixtures" / "format-1"
