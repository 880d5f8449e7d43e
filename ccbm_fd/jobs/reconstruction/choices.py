"""The options of `reconstruct` that decide its result, and their mistakes."""

from dataclasses import dataclass

from ccbm_fd.data.case import Knowledge
from ccbm_fd.data.options import RANGES, choice_mistakes, range_mistakes

METHODS = ("auto", "classic", "descent")


@dataclass(frozen=True, eq=False)
class Choices:
    """`reconstruct` says what each means."""

    method: str
    until: str | None
    model: str | None
    count: int | None
    beta: float | None
    resolution: int | None
    steps: int | None
    penalty: float | None

    def mistakes(self) -> list[str]:
        return [
            *choice_mistakes("method", self.method, METHODS),
            *choice_mistakes("until", self.until, ["locate"]),
            *self._model_mistakes(),
            *range_mistakes({name: value for name, value in vars(self).items() if name in RANGES}),
            *self._conflicts(),
        ]

    def conflicts_with(self, known: Knowledge) -> list[str]:
        mistakes, count, model = [], self.count, self.model
        if count is not None and known.count and not known.count[0] <= count <= known.count[1]:
            mistakes.append(
                f"count is {count}, but the case's [prior] has count = {list(known.count)}"
            )
        if known.rectangles and model not in (None, "rectangle"):
            mistakes.append(f'model is "{model}", but the case\'s [prior] has rectangles = true')
        return mistakes

    def _model_mistakes(self) -> list[str]:
        if self.model is None:
            return []
        from ccbm_fd.geometry.outline_models import MODELS  # it loads SciPy, which is slow

        return choice_mistakes("model", self.model, sorted({model.name for model in MODELS}))

    def _conflicts(self) -> list[str]:
        mistakes, fixed = [], self.model is not None or self.count is not None
        if self.method == "descent" and self.until is not None:
            mistakes.append(
                "the descent method takes no until: the default method locates its discs"
            )
        if self.method != "descent" and self.penalty is not None:
            mistakes.append("only the descent method takes a penalty")
        if self.method == "classic" and fixed:
            mistakes.append(
                "the classic method takes neither model nor count: its outlines are free-form, and "
                "`initial` outlines in the case fix their number"
            )
        if self.until == "locate" and self.model not in (None, "disc"):
            mistakes.append(f'until "locate" stops at discs, so the model cannot be "{self.model}"')
        return mistakes
