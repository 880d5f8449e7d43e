"""The posterior along R_sk, from fits that hold it at other values.

A smaller contact with a lower R_sk and a lower rho_c can give nearly the same readings. That ridge
is long, curved and one-sided, and may have a second peak, so one Gaussian misses most of it.
"""

from dataclasses import dataclass, replace

import numpy as np

from ccbm_fd.inference import terms
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.fitter import LOOSE_TOLERANCE, Fitter
from ccbm_fd.inference.term import Block
from ccbm_fd.inference.unknowns import Nuisances

STEP, REACH = 0.5, 2.2
"""Between the values of ln R_sk, and how far they go, in standard deviations of its prior."""
DEEPEST_SADDLE = 14.0
"""The fall of the log evidence at which the ridge has ended."""


@dataclass(frozen=True, eq=False)
class Profile:
    fits: list[Candidate]
    """The best one comes first."""
    log_odds: list[float]
    """Of each against the best one, with the prior's."""


def profile_of(fitter: Fitter, best: Candidate, nuisances: Nuisances) -> Profile:
    """It holds `best` alone if the case fixes R_sk, or if no size can trade against a rho_c."""
    term, parameters = terms.UNDER_CONTACT, best.parameters
    block, profile = parameters.free.get(term) or nuisances.get(term), Profile([best], [0.0])
    traded = parameters.contacts and parameters.free.keys() & {terms.LOG_LENGTH, terms.SCATTER}
    if not (traded and block and block.prior):
        return profile
    fitter, to_beat = replace(fitter, tolerance=LOOSE_TOLERANCE), best.log_evidence - DEEPEST_SADDLE
    (mean,), (spread,) = block.prior.mean, block.prior.spread
    against = 0.0 if term in parameters.free else term.log_odds
    for step in (-STEP, STEP):
        last, score = best, (parameters.values(term)[0] - mean) / spread
        while np.sign(step) * (score := score + step) < REACH:
            held = Block(np.array([mean + spread * score]))
            fit = fitter.fit(last.parameters.with_blocks({term: held}), last, to_beat)
            if fit is None or fit.log_evidence < to_beat:
                break
            prior = np.log(STEP / np.sqrt(2 * np.pi)) - score**2 / 2 - against
            profile.fits.append(last := fit)
            profile.log_odds.append(fit.log_evidence - best.log_evidence + prior)
    return profile
