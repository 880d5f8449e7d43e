"""Voltages between two terminals, under a current that is forced between two."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ccbm_fd.common.arrays import Floats, Indices
from ccbm_fd.data.case import Case
from ccbm_fd.data.terminals import METAL
from ccbm_fd.observation.instrument import Instrument
from ccbm_fd.observation.observation import Observation, Pattern, Sensitivities
from ccbm_fd.observation.span import Span
from ccbm_fd.observation.terminal_noise import TerminalNoise
from ccbm_fd.physics.circuit import Circuit


class TerminalObservation(Observation):
    """Rows of a table with the same terminals, and currents of one sign, make one mean reading."""

    def __init__(self, case: Case, reduced: bool = True) -> None:
        self.case, self._reduced, tables = case, reduced, case.readings
        rows = np.vstack([table.connections for table in tables])
        currents = np.concatenate([table.currents for table in tables])
        voltages = np.concatenate([table.voltages for table in tables])
        table = np.repeat(np.arange(len(tables)), [len(each.currents) for each in tables])
        keys = np.column_stack([table, rows[:, :2], currents < 0, rows[:, 2:]])
        keys, reading, repeats = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
        self.reading_of_row: Indices = reading.ravel()

        def mean(values: Floats) -> Floats:
            return np.bincount(self.reading_of_row, values) / repeats

        self.connections, self.currents = keys[:, [1, 2, 4, 5]], mean(currents)
        self.measured = mean(voltages)
        references = [each.reference for each in tables if each.reference is not None]
        self.reference = mean(np.concatenate(references)) if references else None
        self.circuit = self._circuit()

        starts = np.unique(keys[:, :4], axis=0, return_index=True)[1]
        self.patterns = tuple(
            Pattern(case.pattern_name(self.connections[first, :2]), arc, self.currents[first])
            for first, arc in zip(starts, np.split(self._places(), starts[1:]), strict=True)
        )
        departures = voltages - currents * (self.measured / self.currents)[self.reading_of_row]
        self._instrument = Instrument(
            self,
            self.connections,
            self._incidence(self.connections[:, 2], self.connections[:, 3]),
            repeats,
            repeats * mean(departures**2),
            np.array([np.nan if each.noise is None else each.noise for each in tables])[keys[:, 0]],
        )

    @cached_property
    def span(self) -> Span:
        return Span.of(self.circuit) if self._reduced else Span()

    def of_reference(self) -> "TerminalObservation":
        """The reference as a measurement of its own."""
        tables = tuple(
            replace(table, voltages=table.reference, reference=None)
            for table in self.case.readings
            if table.reference is not None
        )
        return TerminalObservation(replace(self.case, readings=tables, outlines=()), self._reduced)

    def estimate_noise(
        self,
        fitted: Floats,
        discretisation: Floats | float = 0.0,
        sensitivities: Callable[[], Sensitivities] | None = None,
    ) -> TerminalNoise:
        error = np.broadcast_to(discretisation, fitted.shape)
        return self._instrument.noise(fitted, error, sensitivities() if sensitivities else None)

    def _circuit(self) -> Circuit:
        terminals = self.case.terminals
        taps = [k for k, terminal in enumerate(terminals) if terminal.kind == "tap"]
        pads = [k for k, terminal in enumerate(terminals) if terminal.kind == "pad"]
        source, sink, plus, minus = self.connections.T
        ports = taps + pads + [k for k, terminal in enumerate(terminals) if terminal.regions]
        self.ports = ports
        """The terminal of each of the circuit's ports."""
        return Circuit(
            self.case.sheet,
            (),
            np.reshape([terminals[k].arc for k in taps], -1),
            np.reshape([terminals[k].arc for k in pads], (-1, 2)),
            (sparse.diags_array(self.currents) @ self._incidence(source, sink)[:, ports]).tocsr(),
            self._incidence(plus, minus)[:, ports],
            self.case.floating,
            self._incidence(minus, sink)[:, ports],
            tuple(terminal.regions for terminal in self.case.wired),
        )

    def _incidence(self, first: Indices, second: Indices) -> sparse.csr_array:
        """+1 and -1 in the columns of two terminals. The metal has none."""
        count = len(self.case.terminals)
        columns = sparse.eye_array(count + 1, count, format="csr")
        return columns[first % (count + 1)] - columns[second % (count + 1)]

    def _places(self) -> Floats:
        plus, minus = self.connections[:, 2:].T
        return self.case.terminal_places[np.where(plus == METAL, minus, plus)]
