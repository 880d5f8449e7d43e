"""What the residuals of readings between terminals show of the instrument that took them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from ccbm_fd.common.arrays import Floats, Indices, Mask
from ccbm_fd.data.terminals import on_driven_terminals
from ccbm_fd.observation.noise import (
    CLEAR_FAULT,
    FALSE_ALARMS,
    ROUNDING,
    STATED_SLACK,
    PatternNoise,
)
from ccbm_fd.observation.observation import Observation, Sensitivities
from ccbm_fd.observation.span import Frame, Span
from ccbm_fd.observation.terminal_noise import Directions, TerminalNoise
from ccbm_fd.observation.variance_components import (
    Components,
    Family,
    diagonal_families,
    variance_components,
)

LEADS = "leads of unequal resistance"
UNEVEN = "an uneven sheet"
CHANGED = "a change since the reference"
REPEATABLE = "errors of the single resistances, which repeat among the readings"
WILD = 6.0
"""Normal noise passes this many standard deviations once in 500 million readings."""
NOISY = 2.0
"""A terminal whose readings scatter this many times as much as the rest gets a level of its own."""
MOST_SUSPECTS = 24
FLATTENING = 0.2
"""The power of the sheet's spectrum that errors of the single resistances follow. On two measured
tanks it made the residuals likelier, by tens of log units, than any power from 0.4 to 1."""
SHARE_OF_CHANGE, SHARE_OF_READING = 0.25, 0.002
"""What an instrument may leave unexplained, of the change from the reference and of the reading."""
FLOOR = 1e-2
"""No reading is weighted as if it were below this share of its pattern's typical reading."""


@dataclass(frozen=True, eq=False)
class Instrument:
    """Arrays have a row for each reading of the `observation`."""

    observation: Observation
    connections: Indices
    channels: sparse.csr_array
    """+1 and -1 in the columns of the two terminals that are sensed."""
    repeats: Indices
    scatter: Floats
    """The summed squares of the repeats about their mean."""
    stated: Floats
    """The relative noise, or NaN."""

    def noise(
        self, fitted: Floats, discretisation: Floats, sensitivities: Sensitivities | None
    ) -> TerminalNoise:
        """Without `sensitivities`, only what the case states or the repeats show."""
        known = self._known_variances(fitted)
        if sensitivities is None:
            return self._independent(known, fitted, np.inf, discretisation, self.observation.span)
        residuals, least = fitted - self.observation.measured, known + discretisation**2
        profiles, own = self._profiles(fitted), self._families(fitted, sensitivities)
        patches = sensitivities.patches
        suspects: dict[str, Mask] = {}

        def of_suspects(scores: Floats) -> list[Floats]:
            suspects.update(self._suspects(scores))
            return [mask.astype(float) for mask in suspects.values()]

        def components() -> Components:
            span, families = self.observation.span.holding(own)
            families[UNEVEN] = span.coefficients(patches) @ turn
            free = span.coefficients(sensitivities.parameters)
            suspects.clear()
            return variance_components(
                residuals, least, profiles, families, free, of_suspects, span
            )

        turn = _fewest(self._unweighted.of_responses(patches))
        found = components()
        if sensitivities.added.any() and _mostly_noise(sensitivities.added, found.variances):
            own = self._families(fitted, sensitivities, with_added=False)
            found = components()
        span, shared = self.observation.span.holding(
            {n: f.amplitude * own[n] for n, f in found.families.items() if n != UNEVEN}
        )
        variances = np.maximum(found.variances - discretisation**2, known)
        noise = self._independent(variances, fitted, found.freedom, discretisation, span)
        if shared:
            errors = noise.frame.of_coefficients(np.hstack(list(shared.values())))
            noise = replace(noise, instrument=Directions(errors))
        sheet = Directions(noise.damped(noise.frame.of_responses(patches) @ turn))
        shown, free = dict(found.families), noise.whiten_responses(sensitivities.parameters)
        parts, spread = _spectrum(sheet, noise.whiten(residuals), free)
        if whole := shown.pop(UNEVEN, None):
            # Together they are as clear and as large as they were alone.
            for name, part in parts.items():
                clearest = part is max(parts.values(), key=lambda each: each.log_evidence)
                evidence = (
                    whole.log_evidence if clearest else min(part.log_evidence, whole.log_evidence)
                )
                shown[name] = Family(part.amplitude, whole.effect, evidence)
        faults = self._faults(noise, replace(found, families=shown), least)
        in_sheet = whole is not None and bool({UNEVEN, REPEATABLE}.intersection(faults))
        return replace(
            noise,
            uneven_sheet=sheet,
            unevenness=shown[UNEVEN].amplitude if UNEVEN in shown else 0.0,
            repeatable=spread,
            faults=(*faults, *suspects),
            sheet_at_fault=in_sheet and self._beyond_the_reference(residuals, fitted, shown),
        )

    @cached_property
    def _unweighted(self) -> Frame:
        return self.observation.span.frame(np.ones(len(self.repeats)))

    def _beyond_the_reference(
        self, residuals: Floats, fitted: Floats, families: dict[str, Family]
    ) -> bool:
        """Whether errors that a sheet could cause are more than a model misses of a real bench.

        Only a reference shows that a bench has such errors by itself.
        """
        if (reference := self.observation.reference) is None:
            return True
        effect = (families.get(UNEVEN) or families[REPEATABLE]).effect
        size = min(np.linalg.norm(effect), np.linalg.norm(residuals))
        limit = np.hypot(SHARE_OF_CHANGE * (fitted - reference), SHARE_OF_READING * reference)
        return bool(size > np.linalg.norm(limit))

    @cached_property
    def _source(self) -> str:
        if np.isfinite(self.stated).all():
            return "stated"
        repeated = (self.repeats - 1).sum() >= len(self.repeats) / 2 and self.scatter.any()
        return "repeats" if repeated else "data"

    def _known_variances(self, fitted: Floats) -> Floats:
        squares = self._squares(fitted)
        variances = np.maximum(np.nan_to_num(self.stated), ROUNDING) ** 2 * squares
        if self._source == "repeats":
            repeated = self.repeats > 1
            # A level and a floor, from the likelihood of the scatter: MacKay's update again.
            parts, freedoms = np.column_stack([squares, 0 * squares + 1]), self.repeats - 1
            for _ in range(30):
                shares = (parts / parts.sum(axis=1, keepdims=True))[repeated]
                ratios = (self.scatter / parts.sum(axis=1))[repeated]
                parts = parts * (ratios @ shares) / (freedoms[repeated] @ shares)
            variances = np.maximum(variances, parts.sum(axis=1))
        with_reference = self.observation.reference is not None
        return variances * (1 / self.repeats + with_reference)

    def _squares(self, fitted: Floats) -> Floats:
        return np.maximum(fitted**2, (FLOOR * self.observation.typical) ** 2)

    def _signal(self, fitted: Floats) -> Floats:
        """What the model has to supply: the reading, or its change from the reference."""
        reference = self.observation.reference
        return fitted if reference is None else fitted - reference

    def _profiles(self, fitted: Floats) -> Floats:
        """A floor, a share of the reading, and more of both on the terminals that are driven."""
        squares, driven = self._squares(fitted), on_driven_terminals(self.connections)
        profiles = [np.ones(len(fitted)), squares, driven * squares]
        if self.observation.reference is not None:
            profiles.append(self._signal(fitted) ** 2)
        return np.column_stack(profiles)

    def _families(
        self, fitted: Floats, sensitivities: Sensitivities, with_added: bool = True
    ) -> dict[str, sparse.csr_array]:
        """A channel amplifies its terminal's potential against `to`, the instrument's ground.

        Without `with_added`, no family holds anything of what the reference adds to the model.
        """
        added = with_added * sensitivities.added
        amplified = fitted - sensitivities.added + added
        channels, circuit = self.channels, self.observation.circuit
        at_minus, signal = sensitivities.common_mode[:, None], self._signal(fitted)[:, None]
        sizes = [len(pattern.arc) for pattern in self.observation.patterns]
        patterns = sparse.eye_array(len(sizes), format="csr")[np.repeat(range(len(sizes)), sizes)]
        families = {
            "unequal gains of the terminals": channels * at_minus + (channels > 0) * signal,
            "unequal offsets of the terminals": channels,
            "unequal gains of the current patterns": patterns * amplified[:, None],
            CHANGED: added[:, None],
            LEADS: circuit.sensed.multiply(circuit.forced),
        }
        by_rows = {name: sparse.csr_array(columns) for name, columns in families.items()}
        return {name: each[:, np.unique(each.nonzero()[1])] for name, each in by_rows.items()}

    def _suspects(self, scores: Floats) -> dict[str, Mask]:
        """The terminals, and then the single readings, that scatter far more than the rest."""
        case, on = self.observation.case, (self.channels != 0).toarray()
        wild = np.abs(scores) > WILD
        counts, squares = on.sum(axis=0), np.minimum(scores**2, WILD**2) @ abs(self.channels)
        limit = np.maximum(NOISY**2 * counts, chdtri(np.maximum(counts, 1), FALSE_ALARMS / 100))
        noisy = np.flatnonzero((squares > limit) & (squares > 2 * WILD**2))
        suspects = {f"erratic readings on {case.terminal_name(int(k))}": on[:, k] for k in noisy}
        for row in np.flatnonzero(wild & ~on[:, noisy].any(axis=1)):
            names = ",".join(map(case.terminal_name, self.connections[row]))
            suspects[f"a wild reading of {names}"] = np.arange(len(scores)) == row
        return dict(list(suspects.items())[:MOST_SUSPECTS])

    def _faults(self, noise: TerminalNoise, found: Components, least: Floats) -> list[str]:
        allowance = noise.allowance(self.observation.typical)
        faults = [
            name
            for name, family in found.families.items()
            if name != LEADS
            and family.log_evidence > CLEAR_FAULT
            and np.linalg.norm(family.effect / noise.deviation) > allowance
        ]
        excess = np.sqrt(np.mean(found.variances / least))
        chance = np.sqrt(chdtri(found.freedom / 2, FALSE_ALARMS / 5) / (found.freedom / 2))
        slack = STATED_SLACK * chance + allowance / np.sqrt(len(least))
        if self._source != "data" and excess > slack:
            given = "the stated noise" if self._source == "stated" else "that of the repeats"
            faults.append(f"a scatter of {excess:.2g} times {given}")
        return faults

    def _independent(
        self, variances: Floats, fitted: Floats, freedom: float, discretisation: Floats, span: Span
    ) -> TerminalNoise:
        split = self.observation.split
        relative = np.sqrt(variances * self.repeats / self._squares(fitted))
        patterns = tuple(
            PatternNoise(
                float(np.median(share)),
                np.sqrt(part),
                self._source,
                freedom * len(part) / len(fitted),
            )
            for share, part in zip(split(relative), split(variances), strict=True)
        )
        frame = span.frame(np.sqrt(variances + discretisation**2))
        return TerminalNoise(patterns, discretisation, frame=frame)


def _fewest(columns: Floats) -> Floats:
    """The matrix that takes them to the fewest columns with the same covariance."""
    powers, directions = np.linalg.eigh(columns.T @ columns)
    return directions[:, powers > 1e-12 * powers.max(initial=0)]


def _spectrum(
    sheet: Directions, residuals: Floats, free: Floats
) -> tuple[dict[str, Family], Floats]:
    """Split what a sheet could have caused into its unevenness, and errors of the resistances.

    Both lie in the same directions. The first is strong in few, where inclusions are too; the
    second is nearly even over all, and its standard deviation in each comes with the families.
    Taken for the first, it would seem large enough to hide a whole inclusion.
    """
    strengths = sheet.strengths
    flat = (strengths / strengths[0]) ** FLATTENING
    residuals, free = (sheet.into(values)[: len(strengths)] for values in (residuals, free))
    found = diagonal_families(residuals, {UNEVEN: strengths, REPEATABLE: flat}, free)
    return found, flat * (found[REPEATABLE].amplitude if REPEATABLE in found else 0.0)


def _mostly_noise(added: Floats, variances: Floats) -> bool:
    """Whether the reference's own noise alone would seem to show a change since the reference.

    That noise is both in what the reference adds and in the residuals, with half their variance.
    It matters once it would earn half of the evidence that proves a fault.
    """
    score = len(added) / 2 / np.linalg.norm(added / np.sqrt(variances))
    return bool(score**2 / 2 > CLEAR_FAULT / 2)
