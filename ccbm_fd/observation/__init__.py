"""From potentials to readings, and the noise of those."""

from ccbm_fd.data.case import Case
from ccbm_fd.observation.observation import Observation
from ccbm_fd.observation.probes import ProbeObservation
from ccbm_fd.observation.terminals import TerminalObservation


def observe(case: Case, reduced: bool = True) -> Observation:
    """Unless it is `reduced`, all arrays keep a row for each reading however many those are."""
    return TerminalObservation(case, reduced) if case.readings else ProbeObservation(case)
