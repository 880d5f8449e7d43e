"""The choice, by evidence, of the errors that a fit has to allow for."""

from collections.abc import Mapping

from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.parameters import Block, Name
from ccbm_fd.inference.problem import Candidate

ERROR_ODDS = 3.0
"""The log odds against an error before the data are seen."""


def without_needless_errors(
    fitter: Fitter, fit: Candidate, sound: Mapping[Name, Block | None]
) -> Candidate:
    """Put free blocks back to their `sound` state, one at a time, while the evidence allows."""
    open_names = [name for name in sound if name in fit.parameters.free]
    while open_names:
        starts = {name: fit.parameters.with_blocks({name: sound[name]}) for name in open_names}
        hopes = {
            name: fitter.problem.linearise(start, fit.plan).posterior.attainable_log_evidence
            for name, start in starts.items()
        }
        name, to_beat = max(hopes, key=hopes.__getitem__), fit.log_evidence - ERROR_ODDS
        if hopes[name] + fit.log_prior < to_beat:
            break
        open_names.remove(name)
        if (simpler := fitter.fit(starts[name], fit, to_beat)) and simpler.log_evidence > to_beat:
            fit = simpler
    return fit
