"""The finished fits of a search, saved so that an interrupted run can go on."""

from dataclasses import dataclass

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.geometry.outline import Outline, Outlines
from ccbm_fd.geometry.outline_models import MODELS
from ccbm_fd.io.checkpoint import Checkpoint
from ccbm_fd.mesh.fitted_meshes import Layout

SAME_START = 1e-5
"""Another number of ranks rounds differently, but by far less than this."""


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where an optimiser stopped, and how it came there."""

    outlines: Outlines
    layout: Layout
    history: Floats
    stop_reason: str


class Journal:
    """The search is deterministic, so a resumed one asks for the same fits in the same order.

    Each is answered from the journal if it began at the same place, and else is run again. So a
    journal from a release whose search took other turns is still safe to resume from.
    """

    def __init__(self, checkpoint: Checkpoint, resume: bool) -> None:
        self._checkpoint = checkpoint
        self._arrays = (checkpoint.load() if resume else None) or {}
        self._entry = 0

    def recall(self, start: Floats) -> Optimum | None:
        """The next fit, if it is on record and began at the parameters `start`."""
        self._entry += 1
        prefix = f"fit{self._entry}."
        saved = {k.removeprefix(prefix): v for k, v in self._arrays.items() if k.startswith(prefix)}
        began = saved.get("start", np.empty(0))
        if began.shape != start.shape or not np.allclose(began, start, rtol=0, atol=SAME_START):
            return None
        by_key = {model.key: model for model in MODELS}
        contacts = range(len(saved["models"]))
        outlines = tuple(
            Outline(by_key[saved["models"][k]], saved[f"parameters{k}"]) for k in contacts
        )
        layout = Layout(
            *(tuple(saved[f"{name}{k}"] for k in contacts) for name in ("rim", "knots"))
        )
        return Optimum(outlines, layout, saved["history"], str(saved["stop_reason"]))

    def record(self, start: Floats, optimum: Optimum) -> None:
        """Save the fit that `recall` did not have."""
        arrays = {
            "start": start,
            "models": np.array([outline.model.key for outline in optimum.outlines]),
            "history": optimum.history,
            "stop_reason": np.array(optimum.stop_reason),
        }
        for k, outline in enumerate(optimum.outlines):
            arrays[f"parameters{k}"] = outline.parameters
            arrays[f"rim{k}"], arrays[f"knots{k}"] = optimum.layout.rims[k], optimum.layout.knots[k]
        self._arrays |= {f"fit{self._entry}.{name}": array for name, array in arrays.items()}
        self._checkpoint.save(self._arrays)
