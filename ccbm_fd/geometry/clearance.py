"""Whether outlines lie in the sheet, clear of its edge and of each other."""

from itertools import combinations

import shapely

from ccbm_fd.common.arrays import Points
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.sheet import Sheet

LEAST_CLEARANCE = 1e-6
"""The narrowest gap, in sheet sizes, that can be meshed between outlines and edges."""


def placement_mistakes(sheet: Sheet, outlines: dict[int, Points]) -> list[str]:
    """Which of the numbered outlines leave the sheet or meet."""
    figures = {number: shapely.Polygon(outline) for number, outline in outlines.items()}
    clearance = LEAST_CLEARANCE * sheet.size
    mistakes = []
    for number, figure in figures.items():
        x, y = polygons.centroid(outlines[number])
        name = f"outline {number}, centred at ({x:g}, {y:g}),"
        if not sheet.polygon.intersects(figure):
            mistakes.append(f"{name} lies outside the sheet")
        elif not sheet.polygon.covers(figure):
            mistakes.append(f"{name} lies partly outside the sheet")
        elif shapely.dwithin(sheet.polygon.boundary, figure, clearance):
            mistakes.append(f"{name} touches the edge of the sheet; leave a narrow gap")
    shapely.prepare(list(figures.values()))
    return mistakes + [
        f"outlines {first} and {second} overlap or touch; draw them as one, or leave a gap"
        for first, second in combinations(figures, 2)
        if shapely.dwithin(figures[first], figures[second], clearance)
    ]
