"""Which trials make up each experiment."""

from dataclasses import dataclass
from itertools import product

from .layouts import LAYOUTS, STARTS


@dataclass(frozen=True)
class Data:
    """A synthetic measurement."""

    layout: str
    noise: float = 0.0
    g: str = "1"
    mu0: float = 100.0

    def __str__(self):
        return f"{self.layout}, noise {self.noise:g}, g {self.g}, mu0 {self.mu0:g}"


@dataclass(frozen=True)
class Trial:
    """One run of the classic method, to be set beside the default method on the same data."""

    data: Data
    stage: str = "one-shot"
    """"one-shot", "descent" or "map"; "sweep" is the map at every published level of noise."""
    beta: float = 200.0
    start: str = ""

    def __str__(self):
        return f"{self.stage}, beta {self.beta:g}" + (f", {self.start} start" if self.start else "")


def family(prefix):
    return [name for name in LAYOUTS if name.startswith(prefix)]


NOISES, CURRENTS = (0.0, 0.1), ("1", "abs(x)")
THREE = ("three-unequal", "three-medium", "three-small")
PAIRS = ("medium-b", "small-pair", "unequal-a", "unequal-b")


def concave(beta, noise):
    layouts = product(("ell", "ell-and-disc"), ("good", "poor"))
    return [Trial(Data(layout, noise), "descent", beta, start) for layout, start in layouts]


EXPERIMENTS = {
    "discs": [Trial(Data(layout)) for layout in family("disc-")],
    "discs-beta-1": [Trial(Data(layout), beta=1.0) for layout in family("disc-")],
    "mu0": [Trial(Data("disc-a", mu0=mu0)) for mu0 in (1.0, 10.0, 100.0, 1000.0)],
    "two-medium": [Trial(Data(layout)) for layout in family("medium-")],
    "two-tiny": [Trial(Data(layout)) for layout in family("tiny-")],
    "two-tiny-absx": [Trial(Data(layout, g="abs(x)")) for layout in family("tiny-")],
    "two-unequal": [Trial(Data(layout)) for layout in family("unequal-")],
    "three": [Trial(Data(layout)) for layout in THREE],
    "three-noisy": [Trial(Data(layout, 0.1)) for layout in THREE],
    "map": [Trial(Data("disc-a", 0.1), "sweep")],
    "one-square": [Trial(Data(layout, 0.1), "map") for layout in family("one-square-")],
    "two-squares": [Trial(Data(layout, 0.1), "map") for layout in family("two-squares-")],
    "three-squares": [Trial(Data(layout, 0.1), "map") for layout in family("three-squares-")],
    "shape-one": [
        Trial(Data("one-square-c", noise, g), "descent", start="good")
        for g, noise in product(CURRENTS, NOISES)
    ],
    "shape-two": [
        Trial(Data(layout, noise), "descent", start="good")
        for layout, noise in product(PAIRS, NOISES)
    ],
    "shape-three": [Trial(Data("three-medium", 0.1), "descent", start=start) for start in STARTS],
    "concave-beta-1": concave(1.0, 0.0),
    "concave-beta-200": concave(200.0, 0.0),
    "concave-beta-1-noisy": concave(1.0, 0.1),
    "concave-beta-200-noisy": concave(200.0, 0.1),
}
