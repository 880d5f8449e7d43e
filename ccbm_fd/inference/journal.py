"""The finished fits of a search, saved so that an interrupted run can go on."""

from dataclasses import replace

import numpy as np

from ccbm_fd.geometry.kinds import CONTACT
from ccbm_fd.geometry.outline import Outline, Outlines
from ccbm_fd.geometry.outline_models import MODELS, UPRIGHT_MODELS
from ccbm_fd.inference.candidate import Candidate, linearised
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.io.checkpoint import Checkpoint
from ccbm_fd.mesh.mesher import MeshPlan

SAME_START = 1e-5
"""Another number of ranks rounds differently, but by far less than this."""
UNSAVED = 1 / 8
"""The share of the fits that an interruption may lose. Each save rewrites them all."""


class Journal:
    """The search is deterministic, so a resumed one asks for the same fits in the same order.

    Each is answered by the first unused fit on record that began at the same place, and else is
    run. So a journal from a release whose search took other turns is still safe to resume from.
    """

    def __init__(self, checkpoint: Checkpoint | None = None, resume: bool = False) -> None:
        self._checkpoint = checkpoint
        self._arrays = (checkpoint.load() if checkpoint and resume else None) or {}
        self._unused: dict[int, dict[str, np.ndarray]] = {}
        for key, array in self._arrays.items():
            entry, name = key.removeprefix("fit").split(".")
            self._unused.setdefault(int(entry), {})[name] = array
        self._entries = self._saved = max(self._unused, default=0)

    def outlines_of_earlier_search(self) -> Outlines:
        """Those of the last converged fit, if the journal is from a release that knew no defects.

        That search took other turns, so its fits can only be a start for this one.
        """
        models = {model.key: model for model in (*MODELS, *UPRIGHT_MODELS)}
        for _, saved in sorted(self._unused.items(), reverse=True):
            if "kinds" not in saved and str(saved["stop_reason"]).startswith("converged"):
                keys = enumerate(saved["models"].tolist())
                return tuple(Outline(models[key], saved[f"parameters{k}"]) for k, key in keys)
        return ()

    def recall(self, problem: InverseProblem, start: Parameters) -> Candidate | None:
        """The fit that began at `start`, if one is on record."""
        entries = (k for k in sorted(self._unused) if _began_at(start, self._unused[k]))
        if (entry := next(entries, None)) is None:
            return None
        saved = self._unused.pop(entry)
        parts = [saved[f"parameters{k}"] for k in range(len(start.outlines))]
        parameters = start.moved_to(np.concatenate([*parts, saved.get("blocks", [])]))
        shapes = range(len(start.shapes))
        plan = MeshPlan(*(tuple(saved[f"{name}{k}"] for k in shapes) for name in ("rim", "knots")))
        fit = linearised(problem, parameters, plan)
        return replace(fit, history=saved["history"], stop_reason=str(saved["stop_reason"]))

    def record(self, start: Parameters, fit: Candidate) -> None:
        """Keep a fit that `recall` did not have."""
        if self._checkpoint is None:
            return
        arrays = {
            "start": start.vector,
            "models": np.array([outline.model.key for outline in start.outlines], str),
            "kinds": np.array([outline.kind.name for outline in start.outlines], str),
            "blocks": np.concatenate([[], *(b.values for b in fit.parameters.free.values())]),
            "history": fit.history,
            "stop_reason": np.array(fit.stop_reason),
        }
        arrays |= {f"parameters{k}": outline.parameters for k, outline in enumerate(fit.outlines)}
        for k, (rim, knots) in enumerate(zip(fit.plan.rims, fit.plan.knots, strict=True)):
            arrays[f"rim{k}"], arrays[f"knots{k}"] = rim, knots
        self._entries += 1
        self._arrays |= {f"fit{self._entries}.{name}": array for name, array in arrays.items()}
        if self._entries - self._saved >= UNSAVED * self._entries:
            self._checkpoint.save(self._arrays)
            self._saved = self._entries


def _began_at(start: Parameters, saved: dict[str, np.ndarray]) -> bool:
    kinds = saved.get("kinds", [CONTACT.name] * len(saved["models"]))
    return (
        saved["models"].tolist() == [outline.model.key for outline in start.outlines]
        and list(kinds) == [outline.kind.name for outline in start.outlines]
        and saved["start"].shape == start.vector.shape
        and np.allclose(saved["start"], start.vector, rtol=0, atol=SAME_START)
    )
