"""The search itself, on scores that need no mesh."""

import numpy as np
import pytest

from ccbm_fd.inference.search.stepwise import MOST_CHANGES, search


def regression(seed):
    """Six columns, of which the last is nearly the sum of the two true ones, and so misleads."""
    random = np.random.default_rng(seed)
    columns = random.standard_normal((200, 6))
    columns[:, 5] = columns[:, 0] + columns[:, 1] + 0.5 * columns[:, 5]
    data = columns[:, 0] + columns[:, 1] + 0.1 * random.standard_normal(200)

    def score(chosen):
        basis = columns[:, sorted(chosen)]
        left = data - basis @ np.linalg.lstsq(basis, data)[0]
        return -(left @ left) / 0.02 - 8 * len(chosen)

    return score


def added(chosen):
    return [chosen | {k} for k in set(range(6)) - chosen]


def dropped(chosen):
    return [chosen - {k} for k in chosen]


def as_they_are(starts, best):
    return starts


@pytest.mark.parametrize("seed", range(5))
def test_a_misleading_first_step_is_undone_by_a_later_move(seed):
    assert search(frozenset(), [added, dropped], as_they_are, regression(seed))[0] == {0, 1}
    assert search(frozenset(), [added], as_they_are, regression(seed))[0] == {0, 1, 5}


def test_it_ends_once_every_move_has_failed_on_the_same_fit():
    asked = []

    def move(step):
        return lambda x: asked.append((step, x)) or [x + step]

    found = search(0, [move(1), move(-1)], as_they_are, lambda x: -abs(x + 1))
    assert asked == [(1, 0), (-1, 0), (-1, -1), (1, -1)]
    assert found == (-1, [0, 1, -1, -2, 0])


def test_failed_fits_and_ties_change_nothing():
    found = search("start", [lambda _: ["fails", "ties."]], lambda s, _: [None, s[1]], len)
    assert found == ("start", ["start", "ties."])


def test_a_score_without_a_top_does_not_run_for_ever():
    assert search(0, [lambda x: [x + 1]], as_they_are, float)[0] == MOST_CHANGES
