"""Exceptions and warnings shared by all layers."""

from collections.abc import Iterable
from difflib import get_close_matches


class MQDTError(Exception):
    """Base class of the errors that jaxmqdt raises on purpose."""


class InputError(MQDTError, ValueError):
    """A model, table or option cannot be used. The message gives the cause and the remedy."""


class LevelError(MQDTError, RuntimeError):
    """A level that was asked for could not be found."""


class MQDTWarning(UserWarning):
    """A result was produced, but something about it deserves a look."""


def suggestion(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: its nearest match, or the choices."""
    choices = {choice.lower(): choice for choice in known}
    close = get_close_matches(str(word).lower()[:100], choices, n=1)
    if close:
        return f"Did you mean {choices[close[0]]!r}?"
    names = list(choices.values())
    return f"Choose from: {', '.join(names[:24]) or 'none'}{', ...' * (len(names) > 24)}."


def check_choice(what: str, word: object, known: Iterable[str]) -> None:
    """Raise unless `word` is one of `known`."""
    choices = list(known)
    if not isinstance(word, str) or word not in choices:
        raise InputError(f"unknown {what} {word!r}. {suggestion(word, choices)}")
