"""Where an instrument forces its currents into the sheet, and where it senses potentials."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ccbm_fd.common.arrays import Floats, Indices, Points
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.geometry.regions import Region
from ccbm_fd.geometry.sheet import Sheet


@dataclass(frozen=True, eq=False)
class Circuit:
    """The *ports* are the `currents`, then the `taps`, the `pads` and the `wired` contacts.

    `forced` and `sensed` have a row for each reading and a column for each port. With Z the
    symmetric matrix of transfer resistances between the ports, a reading is sensed · Z forced. The
    contacts' common metal is no port: it is at zero potential, and takes any net current.
    """

    sheet: Sheet
    currents: tuple[EdgeProfile, ...]
    taps: Floats
    """Arc lengths."""
    pads: Floats
    """The arc lengths at which each starts and ends."""
    forced: sparse.csr_array
    sensed: sparse.csr_array
    floating: bool = False
    """Whether each contact has a metal of its own, wired to nothing."""
    common_mode: sparse.csr_array | None = None
    """As `sensed`, for the potential of the terminal `minus` against `to`."""
    wired: tuple[tuple[Region, ...], ...] = ()
    """The known contacts of each terminal that has any."""

    @property
    def electrodes(self) -> int:
        """The number of ports that are metals."""
        return len(self.pads) + len(self.wired)

    @cached_property
    def sources(self) -> Indices:
        """The ports through which some current is forced."""
        return np.unique(self.forced.indices).astype(np.int64)

    @cached_property
    def sensing_taps(self) -> Indices:
        """Those of the taps that carry no current."""
        return np.setdiff1d(np.arange(len(self.taps)), self.sources - len(self.currents))

    @cached_property
    def needles(self) -> tuple[Points, Floats]:
        """The taps that carry a current, and the distance from each to the nearest other tap."""
        points = self.sheet.point_at(self.taps)
        driven = np.delete(points, self.sensing_taps, axis=0)
        distances = cdist(driven, points)
        return driven, np.min(distances, axis=1, where=distances > 0, initial=np.inf)

    @cached_property
    def drives(self) -> sparse.csr_array:
        """For each reading, the current through each of the `sources`."""
        return self.forced[:, self.sources]

    @cached_property
    def needs_contacts(self) -> bool:
        """Whether a reading uses the common metal, and so has no value without a contact."""
        return bool(self.forced.sum(axis=1).any() or self.sensed.sum(axis=1).any())

    def common_modes(self, potentials: Floats) -> Floats:
        """For each reading, that of `minus` against `to`, from potentials[port, source]."""
        assert self.common_mode is not None
        return self.reader(self.common_mode) @ potentials.ravel()

    def reader(self, sensors: sparse.csr_array) -> sparse.csr_array:
        """The matrix from potentials[sensor, source], flattened, to the readings.

        `sensors` holds the weight of each sensor in each reading.
        """
        weights = sensors.tocoo()
        drives = self.drives[weights.row].tocoo()
        rows, sensor = weights.row[drives.row], weights.col[drives.row].astype(np.int64)
        entries = weights.data[drives.row] * drives.data
        shape = sensors.shape[0], sensors.shape[1] * len(self.sources)
        return sparse.csr_array((entries, (rows, sensor * len(self.sources) + drives.col)), shape)
