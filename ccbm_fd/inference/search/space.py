"""The layouts that a search may consider, and the moves between them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import shapely

from ccbm_fd.data.case import Case
from ccbm_fd.data.options import independent_patterns
from ccbm_fd.geometry.kinds import CONTACT, Kind, defects_beside
from ccbm_fd.geometry.outline import Outline, OutlineModel, Outlines
from ccbm_fd.geometry.outline_models import ELLIPSE, FREE_FORM, MODELS, SLIT, as_model
from ccbm_fd.inference import terms
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.search import moves
from ccbm_fd.inference.search.insertion import insertions

Move: TypeAlias = Callable[[Candidate], list[Parameters]]

MOST_CONTACTS = 12
MOST_DEFECTS = 6
"""More of either are looked for only if the user asks for them."""
FEWEST_PATTERNS = 3
"""It takes so many to tell what an inclusion drains, and how it bends a current from either
direction. With fewer, a few defects could explain any error."""
LEANING = 0.2
"""A contact this near a drawn one, in its own radii, is a misplaced part of that one."""
CLEAR_SCORE = 3.5
"""Noise alone seldom gives a small inclusion this score anywhere in the sheet."""
PRUNE_LOG_BAYES_FACTOR = 7.0
"""A deficit of log evidence (odds of 1,000) beyond which a fit need not be finished."""
EXCESS_PENALTY = 1e8
"""For each inclusion more or fewer than the user has asked for. No score can make up for it."""


@dataclass(frozen=True)
class SearchSpace:
    models: tuple[OutlineModel, ...]
    """Of the contacts' outlines. The first is the most flexible."""
    count: int | None = None
    """Of the contacts that are searched for, if it is fixed."""
    defect_kinds: tuple[Kind, ...] = ()
    defects: tuple[int, int] = (0, MOST_DEFECTS)
    """The fewest and the most."""

    @staticmethod
    def of(case: Case, models: tuple[OutlineModel, ...], count: int | None) -> "SearchSpace":
        shown = independent_patterns(case) >= FEWEST_PATTERNS
        limits = case.prior.defects or (0, MOST_DEFECTS * shown)
        kinds = defects_beside(case.floating) if limits[1] else ()
        return SearchSpace(models, count, kinds, limits)

    def models_of(self, kind: Kind) -> tuple[OutlineModel, ...]:
        return self.models if kind is CONTACT else (SLIT,) if kind.thin else MODELS

    def allowed(self, outline: Outline) -> Outline:
        """As it is, unless its model is not among those of its kind."""
        models = self.models_of(outline.kind)
        return outline if outline.model in models else as_model(models[0], outline)

    def simple_model(self, kind: Kind) -> OutlineModel:
        """One with few parameters, but enough to stretch, as suits a rough start."""
        flexible = self.models_of(kind)[0]
        return ELLIPSE if flexible is FREE_FORM else flexible

    def flexible(self, outline: Outline) -> Outline:
        if outline.model.is_free_form:
            return outline
        return as_model(self.models_of(outline.kind)[0], outline)

    def excess(self, parameters: Parameters) -> int:
        """By how many inclusions a layout breaks what is asked of it."""
        counts = abs(self._missing_contacts(parameters)) + abs(self._missing_defects(parameters))
        return counts + _leaning_on_drawn(parameters)

    def penalty(self, fit: Candidate) -> float:
        return EXCESS_PENALTY * self.excess(fit.parameters)

    def to_beat(self, best: Candidate) -> float:
        """The log evidence that a fit must be able to reach, if it is to matter beside `best`."""
        return best.log_evidence - PRUNE_LOG_BAYES_FACTOR - self.penalty(best)

    def starts(self, parent: Candidate, layouts: Iterable[Outlines]) -> list[Parameters]:
        """Those of the layouts that are allowed, or that are nearer to it than the parent is."""
        before, circuit = parent.parameters, parent.problem.observation.circuit
        most = max(MOST_CONTACTS, len(before.contacts), self.count or 0)
        starts = (before.with_outlines(tuple(map(self.allowed, layout))) for layout in layouts)
        return [
            start
            for start in starts
            if self.excess(start) < max(self.excess(before), 1)
            and len(start.contacts) <= most
            and (start.contact_count or not circuit.needs_contacts)
        ]

    def fewer(self, fit: Candidate) -> list[Parameters]:
        return self.starts(fit, [*moves.drops(fit.outlines), *moves.merges(fit.outlines)])

    def more(self, fit: Candidate) -> list[Parameters]:
        """A contact is always among them, so that the odds against one more are known."""
        return [*self.added(fit, always_contact=True), *self.split(fit)]

    def other_kinds(self, fit: Candidate) -> list[Parameters]:
        return self.starts(fit, moves.kind_changes(fit.outlines, self.defect_kinds))

    def split(self, fit: Candidate) -> list[Parameters]:
        return self.starts(fit, moves.splits(fit.outlines))

    def loosened(self, fit: Candidate) -> list[Parameters]:
        loose = tuple(map(self.flexible, fit.outlines))
        return [] if loose == fit.outlines else [fit.parameters.with_outlines(loose)]

    def added(
        self, fit: Candidate, least_share: float = 0.0, always_contact: bool = False
    ) -> list[Parameters]:
        """One more inclusion, of the one or two kinds whose indicators promise most.

        It must promise to remove the `least_share` of the misfit.
        """
        parameters = fit.parameters
        kinds = [CONTACT] if self.count is None or self._missing_contacts(parameters) > 0 else []
        kinds += self.defect_kinds if len(parameters.defects) < self.defects[1] else ()
        found = sorted(insertions(fit, kinds) if kinds else [], key=lambda each: -each.score)
        misfit = np.sum((fit.posterior.residuals / fit.posterior.inflations) ** 2)
        least = max(CLEAR_SCORE, np.sqrt(least_share * misfit))
        chosen = [each for each in found[:2] if each.score >= least]
        wanted = [CONTACT] if always_contact or self._missing_contacts(parameters) > 0 else []
        wanted += self.defect_kinds if self._missing_defects(parameters) > 0 else ()
        chosen += [each for each in found if each.kind in wanted and each not in chosen]
        return self.starts(fit, ((*fit.outlines, each.newcomer) for each in chosen))

    def dispersed(self, fit: Candidate, more: int) -> list[Parameters]:
        """More and smaller contacts in place of the present ones, which drain as much."""
        if not fit.problem.observation.circuit.needs_contacts:
            return []
        starts = self.starts(fit, moves.dispersions(fit.outlines, more))
        if fit.parameters.drawn or not (length := fit.parameters.free.get(terms.LOG_LENGTH)):
            return starts
        shorter = replace(length, values=length.values + np.log(moves.DISPERSED_AREA) / 2)
        return [start.with_blocks({terms.LOG_LENGTH: shorter}) for start in starts]

    def _missing_contacts(self, parameters: Parameters) -> int:
        return 0 if self.count is None else self.count - len(parameters.contacts)

    def _missing_defects(self, parameters: Parameters) -> int:
        return int(np.clip(len(parameters.defects), *self.defects)) - len(parameters.defects)


def _leaning_on_drawn(parameters: Parameters) -> int:
    if not (parameters.drawn and parameters.contacts):
        return 0
    drawn = [shapely.Polygon(each) for each in parameters.polygons[: len(parameters.drawn)]]
    return sum(
        bool(shapely.dwithin(drawn, shapely.Polygon(o.polygon), LEANING * o.radius).any())
        for o in parameters.contacts
    )
