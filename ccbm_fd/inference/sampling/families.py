"""The prior's families of layouts, each as a function of standard normal coordinates."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import perm

import numpy as np
from scipy.special import ndtr

from ccbm_fd.common.arrays import Floats, Mask, Points
from ccbm_fd.inference import priors
from ccbm_fd.inference.priors import Sizes
from ccbm_fd.inference.sampling.layouts import Layouts, Room

SHARED = 2
"""Every family's coordinates start with the common size and transfer length."""
PER_CONTACT = 5
"""Those of a scattered contact: x, y, and its own size, transfer length and roughness."""
SHARED_STRIDE, STRIDES, ANCHORED_STRIDE = 0.5, (1.0, 1.0, 3.0, 3.0, 6.0), 5.0
"""How far one step takes the shared coordinates, a contact's own, and its place about an anchor.
The data narrow the priors of the last ones least."""


@dataclass(frozen=True, eq=False)
class Device:
    """What all families share. `lengths` is the prior of the log transfer lengths."""

    room: Room
    sizes: Sizes
    lengths: Sizes

    def layouts(self, points: Floats, centres: Floats, own: Floats, designed: bool) -> Layouts:
        """`own` holds each contact's coordinates of size, transfer length and roughness."""
        radii, transfer = (
            np.exp(prior.mean + prior.common * points[:, k, None] + prior.own * own[..., k])
            for k, prior in enumerate([self.sizes, self.lengths])
        )
        return Layouts(centres, radii, transfer, np.maximum(own[..., 2], 0), designed)

    def anywhere(self, coordinates: Floats) -> Floats:
        low, high = self.room.bounds
        return low + (high - low) * ndtr(coordinates)


@dataclass(frozen=True, eq=False)
class Anchors:
    """The places of a fit's contacts, each with a disc round it. The discs do not overlap."""

    centres: Points
    reaches: Floats

    def hold(self, centres: Floats) -> Mask:
        """Whether each layout, given as in `Layouts`, has a contact in every disc."""
        apart = centres[:, :, None] - self.centres
        return ((apart**2).sum(axis=-1) < self.reaches**2).any(axis=1).all(axis=1)


@dataclass(frozen=True, eq=False)
class Family(ABC):
    device: Device
    count: int

    @abstractmethod
    def layouts(self, points: Floats) -> Layouts: ...

    @abstractmethod
    def description(self, point: Floats) -> str: ...

    @property
    @abstractmethod
    def moves(self) -> Floats:
        """As in `smc.Target`."""

    @property
    @abstractmethod
    def sought(self) -> int:
        """How many places, or the like, a run has to find."""


@dataclass(frozen=True, eq=False)
class Scattered(Family):
    """Contacts anywhere; or, with `anchors`, only those layouts that the anchors hold."""

    anchors: Anchors | None = None

    @property
    def log_share(self) -> float:
        """Of the scattered layouts, in any order and before the room has its say."""
        if not self.anchors:
            return 0.0
        shares = np.pi * self.anchors.reaches**2 / np.ptp(self.device.room.bounds, axis=0).prod()
        return float(np.log(shares).sum() + np.log(float(perm(self.count, len(shares)))))

    def layouts(self, points: Floats) -> Layouts:
        own = points[:, SHARED:].reshape(len(points), self.count, PER_CONTACT)
        centres = self.device.anywhere(own[..., :2])
        if anchors := self.anchors:
            near = own[:, : len(anchors.reaches), :2]
            squares = (near**2).sum(axis=-1)
            stretch = anchors.reaches * np.sqrt(-np.expm1(-squares / 2) / squares)  # to uniform
            centres[:, : len(anchors.reaches)] = anchors.centres + stretch[..., None] * near
        return self.device.layouts(points, centres, own[..., 2:], designed=False)

    def description(self, point: Floats) -> str:
        return {0: "no contact", 1: "one contact"}.get(self.count, f"{self.count} contacts")

    @cached_property
    def moves(self) -> Floats:
        """Everything; each contact; and what they share."""
        owner = np.append(np.full(SHARED, self.count), np.arange(self.count).repeat(PER_CONTACT))
        own = np.tile(STRIDES, (self.count, 1))
        own[: self.count - self.sought, :2] = ANCHORED_STRIDE
        strides = np.append(np.full(SHARED, SHARED_STRIDE), own)
        return strides * np.vstack([owner >= 0, owner == np.arange(self.count + 1)[:, None]])

    @property
    def sought(self) -> int:
        return self.count - (len(self.anchors.reaches) if self.anchors else 0)


@dataclass(frozen=True, eq=False)
class Pattern:
    name: str
    points: np.ndarray
    """Complex and centred, with a pitch of 1."""
    oblong: bool = False
    """Whether it has a second pitch."""


@dataclass(frozen=True, eq=False)
class Designed(Family):
    """Like contacts, in one of the `patterns`.

    Its own coordinates are the roughness, the pitch and a grid's second pitch; the angle, and
    whether it lies along the axes; the pattern; and x and y, unless it is `centred`.
    """

    centred: bool
    patterns: Sequence[Pattern]

    def layouts(self, points: Floats) -> Layouts:
        room, chosen = self.device.room, self._choice(points)
        z = np.array([pattern.points for pattern in self.patterns])[chosen]
        oblong = np.array([pattern.oblong for pattern in self.patterns])[chosen]
        roughness, pitch, second_pitch, angle, aligned = points[:, SHARED : SHARED + 5].T
        turn = 4 * ndtr(angle)
        angles = np.pi / 2 * np.where(ndtr(aligned) < priors.ALIGNED, np.floor(turn), turn)
        median, spread = priors.PITCH
        z.imag *= np.exp(spread * np.minimum(second_pitch, 0) * oblong)[:, None]
        z *= (median * room.span * np.exp(spread * pitch + 1j * angles))[:, None]
        middles = room.centre if self.centred else self.device.anywhere(points[:, None, -2:])
        own = np.zeros((*z.shape, 3))
        own[..., -1] = roughness[:, None]
        return self.device.layouts(points, middles + z[..., None].view(float), own, designed=True)

    def description(self, point: Floats) -> str:
        return self.patterns[self._choice(point[None])[0]].name

    @cached_property
    def moves(self) -> Floats:
        """All that is continuous; the sizes and pitches; the angle; the choices; and the place."""
        sets = ([0, 1, 2, 3, 4, 5, 8, 9], [0, 1, 3, 4], [5, 6], [2, 4, 5, 6, 7], [3, 8, 9])
        strides = np.array([1.0, 1, 6, 2, 2, 1, 1, 1, 1, 1])[: 8 if self.centred else 10]
        return strides * [np.isin(range(len(strides)), chosen) for chosen in sets]

    @property
    def sought(self) -> int:
        """The place, and the pitch with the angle."""
        return (not self.centred) + (self.count > 1)

    def _choice(self, points: Floats) -> np.ndarray:
        kinds = len(self.patterns)
        return np.minimum(kinds * ndtr(points[:, SHARED + 5]), kinds - 1).astype(int)


def filled(patterns: Sequence[Pattern]) -> list[Pattern]:
    """Those that have room in their middle, with one more contact there."""
    return [
        Pattern(f"{p.name} round one more", np.append(p.points, 0), p.oblong)
        for p in patterns
        if np.abs(p.points).min() > 0.6
    ]


def patterns_of(count: int) -> list[Pattern]:
    """The row, and then the ring and the grids. They are equally likely."""
    steps, like = np.arange(count), "like contacts"
    row = steps - steps.mean() + 0j
    patterns = [Pattern(f"a row of {count} {like}" if count > 1 else "one contact", row)]
    if count > 2:
        ring = np.exp(2j * np.pi * steps / count) / (2 * np.sin(np.pi / count))
        patterns.append(Pattern(f"a ring of {count} {like}", ring))
    for rows in range(2, int(np.sqrt(count)) + 1):
        if not count % rows:
            grid, name = steps // rows + 1j * (steps % rows), f"a grid of {rows} × {count // rows}"
            patterns.append(Pattern(f"{name} {like}", grid - grid.mean(), oblong=True))
    return patterns
