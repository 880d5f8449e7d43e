"""Potentials at probes along the edge, against the contacts' metal."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ccbm_fd.common.arrays import Floats
from ccbm_fd.data.case import Case, Measurement
from ccbm_fd.observation.observation import Observation, Pattern, Sensitivities
from ccbm_fd.observation.probe_noise import ProbeNoise, pattern_noise, pooled
from ccbm_fd.physics.circuit import Circuit


class ProbeObservation(Observation):
    def __init__(self, case: Case) -> None:
        self.case, measurements = case, case.measurements
        self.patterns = tuple(Pattern(m.name, m.arc, _driven(m)) for m in measurements)
        self.measured = np.concatenate(
            [m.mean if m.potentials.size else np.full(len(m.arc), np.nan) for m in measurements]
        )
        taps, tap = np.unique(np.concatenate([m.arc for m in measurements]), return_inverse=True)
        pattern = np.repeat(np.arange(len(measurements)), [len(m.arc) for m in measurements])
        ports = sparse.eye_array(len(measurements) + len(taps) + len(case.pads), format="csr")
        currents = tuple(m.current for m in measurements)
        forced, sensed = ports[pattern], ports[len(measurements) + tap]
        self.circuit = Circuit(case.sheet, currents, taps, case.pads, forced, sensed)

    def estimate_noise(
        self,
        fitted: Floats,
        discretisation: Floats | float = 0.0,
        sensitivities: Callable[[], Sensitivities] | None = None,
    ) -> ProbeNoise:
        patterns = tuple(map(pattern_noise, self.case.measurements, self.split(fitted)))
        return ProbeNoise(pooled(patterns), np.broadcast_to(discretisation, fitted.shape))


def _driven(measurement: Measurement) -> float:
    net, gross = measurement.current.integral, measurement.current.magnitude.integral
    return float(np.copysign(gross + abs(net), net) / 2)
