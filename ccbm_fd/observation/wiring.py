"""Mistakes of wiring, found by comparing the readings with a rough model of the same terminals.

Such a mistake changes some readings by far more than any inclusion does. Each is tried as a
hypothesis, and named only if it makes the readings that it touches agree with the model.
Reciprocity needs no model, and shows which terminals are at fault where no hypothesis does.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, product

import numpy as np

from ccbm_fd.common.arrays import Floats, Indices, Mask
from ccbm_fd.data.case import Case
from ccbm_fd.data.terminals import METAL, on_driven_terminals

FORCED, SENSED, ALL = slice(0, 2), slice(2, 4), slice(0, 4)
"""Of the columns from, to, plus and minus."""
SURE, LIKELY = 0.1, 0.5
"""Mending a mistake leaves at most this share of the misfit in the readings that it touches."""
FEWEST_READINGS = 4
MOST_TRIED = 6
"""Exchanges are tried for so many of the terminals that agree worst."""
MOST_RELABELLED = 4000
"""Other labels are tried on a sample of so many readings, as each changes a fair share of them."""
SILENT = 0.05
"""A dead terminal reads less than this share of what the model says."""
WILD, CALM = 0.4, 0.01
"""Or most of its readings have this misfit, while most others have less than that. A channel of
a real instrument has come to 0.2, with an error that its reference cancelled."""
NOT_RECIPROCAL = 0.1
"""Two readings that should be equal differ by this share of their size, and by far more than most
such pairs do."""
UNRELATED = 3.0
"""A correlation within so many standard errors of zero may be chance."""
MANY_READINGS = 30
"""With fewer, even a perfect correlation is hardly beyond that."""


@dataclass(frozen=True, eq=False)
class Wiring:
    """Arrays have a row for each reading."""

    case: Case
    connections: Indices
    resistances: Floats
    """As measured: the voltage over the current."""
    model: Floats
    """The transfer resistances between the terminals, with the metal last."""
    guessed: bool = False
    """Whether the model's contacts are only a guess. Numbering all terminals anew could then turn
    the guess into the truth, and so proves nothing."""

    def mistake(self, least_misfit: float, cure: float = SURE) -> str | None:
        """The likeliest, as a clause, if several readings that it touches have this misfit."""
        sample = self._sample
        relabellings = chain(sample._exchanges(), sample._renumberings())
        found = chain(
            self._cures(self._wrong_signs(), least_misfit, cure),
            sample._cures(relabellings, least_misfit, cure),
        )
        return max(found, key=lambda each: each[0], default=(0.0, None))[1]

    def _cures(
        self, hypotheses: Iterator[tuple[str, Floats]], least_misfit: float, cure: float
    ) -> Iterator[tuple[float, str]]:
        """Those that hold, each with the fall of the mean misfit."""
        before = self._misfits(self._raw)
        for description, raw in hypotheses:
            touched = (np.abs(raw - self._raw) > 1e-9 * np.abs(self._raw).max()) & self._judged
            if touched.sum() < FEWEST_READINGS:
                continue
            after = self._misfits(raw)
            old, rest = before[touched], after[self._judged & ~touched]
            worst = np.sort(old)[-FEWEST_READINGS:].mean()
            stands_out = old.mean() * cure > (np.median(rest) if len(rest) else 0.0)
            cured = worst > least_misfit and after[touched].sum() < cure * old.sum()
            if cured and stands_out and (gain := (before - after)[self._judged].mean()) > 0:
                yield gain, description

    def dead_terminals(self) -> Iterator[tuple[int, slice]]:
        """Each with the columns in which it fails: as a channel of the meter, or as a source."""
        misfits, sizes = self._misfits(self._raw), self.level * np.abs(self._raw)
        for terminal, columns in product(range(len(self.case.terminals)), (SENSED, FORCED)):
            rows = (self.connections[:, columns] == terminal).any(axis=1) & self._judged
            others = self._judged & ~rows
            if min(rows.sum(), others.sum() - rows.sum() + 1) < FEWEST_READINGS / 2:
                continue
            silent = np.abs(self.resistances[rows]).sum() < SILENT * sizes[rows].sum()
            wild = np.median(misfits[rows]) > WILD and np.quantile(misfits[others], 0.75) < CALM
            if silent or wild:
                yield terminal, columns

    def non_reciprocal(self) -> list[int]:
        """The fewest terminals that take part in the readings which break reciprocity.

        Whatever is in the sheet, a reading stays the same when its two pairs change places.
        """
        pairs = self.connections.reshape(-1, 2, 2)
        values = self.resistances * np.sign(np.diff(pairs)).prod(axis=(1, 2))
        ordered = np.sort(pairs).reshape(-1, 4).tolist()
        rows = {tuple(terminals): k for k, terminals in enumerate(ordered)}
        partners = np.array([rows.get((*each[2:], *each[:2]), -1) for each in ordered])
        first = np.flatnonzero((partners > np.arange(len(partners))) & self._judged)
        if len(first) < FEWEST_READINGS:
            return []
        one, other = values[first], values[partners[first]]
        sizes = np.maximum(np.abs(one), np.abs(other))
        gaps = np.abs(one - other) / (sizes + np.median(sizes) + np.finfo(float).tiny)
        broken = self.connections[first[gaps > max(NOT_RECIPROCAL, 10 * np.median(gaps))]]
        blamed = []
        while len(broken) >= FEWEST_READINGS:
            blamed.append(int(np.bincount(broken[broken != METAL]).argmax()))
            broken = broken[(broken != blamed[-1]).all(axis=1)]
        return sorted(blamed)

    @property
    def shows_nothing(self) -> bool:
        """Whether the readings are as unrelated to the model as noise would be."""
        measured, modelled = self.resistances[self._judged], self._raw[self._judged]
        if len(measured) < MANY_READINGS:
            return False
        chance = UNRELATED / np.sqrt(len(measured))
        signs = np.abs(np.mean(np.sign(measured * modelled)))
        sizes = np.corrcoef(
            np.abs(measured).argsort().argsort(), np.abs(modelled).argsort().argsort()
        )
        return bool(signs < chance and sizes[0, 1] < chance)

    @cached_property
    def level(self) -> float:
        """The factor by which the readings exceed the model, whatever their order."""
        measured, modelled = (np.abs(v[self._judged]) for v in (self.resistances, self._raw))
        return float(np.quantile(measured, 0.75) / max(np.quantile(modelled, 0.75), 1e-300))

    @property
    def _sample(self) -> "Wiring":
        if (count := len(self.resistances)) <= MOST_RELABELLED:
            return self
        rows = np.random.default_rng(0).choice(count, MOST_RELABELLED, replace=False)
        return replace(self, connections=self.connections[rows], resistances=self.resistances[rows])

    def _wrong_signs(self) -> Iterator[tuple[str, Floats]]:
        name, predicted = self.case.terminal_name, self._raw
        if (self.resistances >= 0).all():
            yield "the voltages are magnitudes, which have lost their signs", np.abs(predicted)
        for columns, what in (
            (FORCED, "current from {} to {}"),
            (SENSED, "voltage of {} against {}"),
        ):
            pairs, which = np.unique(self.connections[:, columns], axis=0, return_inverse=True)
            wrong = np.bincount(which.ravel(), predicted * self.resistances < 0)
            for k in np.flatnonzero(2 * wrong > np.bincount(which.ravel())):
                reversed_ = np.where(which.ravel() == k, -predicted, predicted)
                yield f"the {what.format(*map(name, pairs[k]))} is reversed", reversed_

    def _exchanges(self) -> Iterator[tuple[str, Floats]]:
        count, misfits = len(self.case.terminals), self._misfits(self._raw) * self._judged
        on = [(self.connections == k).any(axis=1) for k in range(count)]
        worst = np.argsort([-misfits[rows].sum() / max(rows.sum(), 1) for rows in on])[:MOST_TRIED]
        pairs = sorted(
            {(min(j, k), max(j, k)) for j in worst.tolist() for k in range(count) if j != k}
        )
        leads = (ALL, "leads"), (SENSED, "voltage leads"), (FORCED, "current leads")
        for (j, k), (columns, what) in product(pairs, leads):
            order = np.arange(count)
            order[[j, k]] = k, j
            names = " and ".join(map(self.case.terminal_name, (j, k)))
            yield f"the {what} of {names} are exchanged", self._relabelled(order, columns)

    def _renumberings(self) -> Iterator[tuple[str, Floats]]:
        """All terminals, or those of one form, the other way round or starting elsewhere."""
        terminals, along = self.case.terminals, np.argsort(self.case.terminal_places)
        groups = {
            f"{form}s": [k for k in along if terminals[k].kind == form] for form in ("tap", "pad")
        }
        if all(groups.values()):
            groups["terminals"] = list(along)
        for (what, group), step in product(groups.items(), (1, -1)):
            if self.guessed and len(group) == len(terminals):
                continue
            for shift in range(step > 0, len(group)):
                order = np.arange(len(terminals))
                order[group] = np.roll(group[::step], shift)
                first = (
                    min(k for k in group if order[k] != k)
                    if (order[group] != group).any()
                    else group[0]
                )
                how = "the other way round" if step < 0 else "from another start"
                where = " is at ".join(map(self.case.terminal_name, (first, order[first])))
                yield (
                    f"the {what} are numbered {how}, so that {where}",
                    self._relabelled(order, ALL),
                )

    def _relabelled(self, order: Indices, columns: slice) -> Floats:
        connections = self.connections.copy()
        connections[:, columns] = np.append(order, METAL)[connections[:, columns]]
        return self._read(connections)

    def _read(self, connections: Indices) -> Floats:
        source, sink, plus, minus = connections.T
        z = self.model
        return z[plus, source] - z[plus, sink] - z[minus, source] + z[minus, sink]

    def _misfits(self, raw: Floats) -> Floats:
        """At the gain that suits most readings. Each is below 1, so that no one reading decides."""
        measured, predicted = self._measured, self._centred(raw)
        sizes = np.abs(predicted[self._judged]) + np.finfo(float).tiny
        predicted = predicted * np.median(np.abs(measured[self._judged]) / sizes)
        floor = np.median(np.abs(measured[self._judged])) / 2 + np.finfo(float).tiny
        return ((measured - predicted) / (np.abs(predicted) + np.abs(measured) + floor)) ** 2

    def _centred(self, values: Floats) -> Floats:
        """Readings that span the contacts lose their pattern's mean, which a rough model misses."""
        signs, pattern = self._through_contacts
        means = np.bincount(pattern, signs * values) / np.maximum(np.bincount(pattern, signs**2), 1)
        return values - signs * means[pattern]

    @cached_property
    def _raw(self) -> Floats:
        return self._read(self.connections)

    @cached_property
    def _measured(self) -> Floats:
        return self._centred(self.resistances)

    @cached_property
    def _through_contacts(self) -> tuple[Floats, Indices]:
        """The weight of the contacts' own resistance in each reading, and its current pattern."""
        source, sink, plus, minus = (self.connections == METAL).T.astype(float)
        pattern = np.unique(self.connections[:, FORCED], axis=0, return_inverse=True)[1].ravel()
        return (sink - source) * (minus - plus) * self._judged, pattern

    @cached_property
    def _judged(self) -> Mask:
        """Readings on driven terminals hold the resistance of the leads, which the model lacks."""
        plain = ~on_driven_terminals(self.connections)
        return plain if 2 * plain.sum() >= len(plain) else np.ones(len(plain), bool)
