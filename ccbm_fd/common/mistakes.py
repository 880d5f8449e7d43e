"""Gathering mistakes, so that the user hears of all of them at once."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches

from ccbm_fd.common.errors import InputError

MOST_ALIKE = 5
"""Mistakes of one kind that are listed one by one; a wrong column would otherwise give 400."""
LONGEST_QUOTE = 60
MOST_CHOICES = 24


def refuse(*groups: Iterable[str]) -> None:
    """Raise one InputError with the mistakes of all groups, if there are any."""
    mistakes = dict.fromkeys(mistake for group in groups for mistake in group)
    if mistakes:
        raise InputError(*mistakes)


@contextmanager
def gathering(mistakes: list[str], where: str = "") -> Iterator[None]:
    """Add an InputError of the block to `mistakes`, each prefixed by `where`, and carry on."""
    try:
        yield
    except InputError as error:
        mistakes.extend(f"{where}: {text}" if where else text for text in error.mistakes)


@contextmanager
def located(where: object) -> Iterator[None]:
    """Prefix each mistake of the block's InputError by `where`."""
    try:
        yield
    except InputError as error:
        error.args = error.mistakes = tuple(dict.fromkeys(f"{where}: {m}" for m in error.mistakes))
        raise


def abridged(messages: Sequence[str], most: int = MOST_ALIKE) -> list[str]:
    """The first few of many like messages."""
    listed = list(messages[:most])
    if len(messages) > most:
        listed[-1] += f" (and {len(messages) - most} more like it)"
    return listed


def quoted(value: object) -> str:
    """The user's value, short and free of control characters."""
    text = repr(value)
    return text if len(text) <= LONGEST_QUOTE else text[:LONGEST_QUOTE] + "..."


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The nearest of `choices` as a question or, if none is near, all of them."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if nearest := get_close_matches(str(word).casefold(), by_folded, n=1):
        return f"did you mean '{by_folded[nearest[0]]}'?"
    listed = list(by_folded.values())
    more = ", ..." if len(listed) > MOST_CHOICES else ""
    return f"expected one of {', '.join(listed[:MOST_CHOICES])}{more}"
