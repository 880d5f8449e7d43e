"""What nearly round contacts do to the readings, by multiple scattering and without a mesh.

Each contact is a disc at a site. The currents that they drain are coupled exactly. Their higher
multipoles follow the field that this leaves, and so does the first-order effect of *bends*: the
rim moved outwards by ε r times 1, cos θ, sin θ, cos 2θ, ... sin 4θ. The first three bends are a
change of size and of place.
"""

from dataclasses import dataclass

from ccbm_fd import _native
from ccbm_fd.common.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Scatterer:
    """Readings are sums, over the patterns, of a forced field as the sensed ones see it."""

    green: Floats
    """As in `Sites`."""
    fields: Floats
    """Shape (sites, harmonics, patterns, 1 + readings): the forced field, then the sensed ones."""
    net: Floats
    """Shape (patterns, 1 + readings): the net current of each, which the contacts must drain."""
    floating: bool
    conductance_ratio: float

    def __call__(
        self, sites: Indices, offsets: Floats, radii: Floats, lengths: Floats
    ) -> tuple[Floats, Floats]:
        """The change of the readings, and its derivative along each bend of each contact.

        The arguments have the shape (layouts, contacts): `offsets` are the centres less their
        sites, and `lengths` are transfer lengths. The results have (layouts, readings) and
        (layouts, contacts, bends, readings).
        """
        sheet = self.green, self.fields, self.net, self.floating, self.conductance_ratio
        return _native.scatter(*sheet, sites, offsets, radii, lengths)
