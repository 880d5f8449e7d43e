"""From potentials to readings, and the noise of those."""
