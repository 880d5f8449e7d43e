"""The largest input that is read: far above real use, and checked before anything is built."""

MOST_CASE_BYTES = 4 * 2**20
MOST_TABLE_BYTES = 64 * 2**20
MOST_LAYOUT_BYTES = 256 * 2**20
"""Of a Gmsh, GDSII or OASIS file."""
SLOWEST_READING = 2**19
"""Bytes of such a file in a second. A reader that is slower still has hung."""
MOST_ROWS = 100_000
MOST_WAFER_ROWS = 1_000_000
MOST_WAFER_DEVICES = 64
"""Distinct ones, each of which takes a mesh."""
MOST_WAFER_GROUPS = 1_000
MOST_COLUMNS = 2_000
MOST_CELLS = 2_500_000
MOST_MEASUREMENTS = 256
MOST_TERMINALS = 1_000
MOST_READINGS = 100_000
"""Distinct ones in a fit, on `FEW_TERMINALS` at most: those reduce to a few resistances."""
FEW_TERMINALS = 48
MOST_READINGS_OF_MANY = 20_000
"""On more terminals, where each reading may take a row of several dense matrices."""
MOST_PATTERNS = 2_500
"""Of the currents in a fit to readings. Each has a gain of its own."""
MOST_OUTLINES = 200
MOST_VERTICES = 20_000
"""Of one polygon."""
MOST_FORMULA_CHARACTERS = 1_000
LARGEST_NUMBER = 1e60
"""Costs are fourth powers of what is read, and must not overflow."""
