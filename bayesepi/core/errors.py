"""The one error that users are meant to see, and help with wording it."""

import difflib
from collections.abc import Collection, Iterable

from bayesepi.core.setting_names import worded

_MOST_LISTED = 20


class InputError(ValueError):
    """A file, option or study is at fault. The message names the cause and the remedy.

    Examples:
        >>> try:
        ...     be.threshold("sirr", {}, 1000)
        ... except be.InputError as error:
        ...     print(str(error).partition(".")[0])
        Unknown model 'sirr'
    """

    @property
    def message(self) -> str:
        """As written, with flags. Build on this, as a worker cannot know who will read it."""
        return super().__str__()

    def __str__(self) -> str:
        return worded(self.message)


class UnknownNameError(InputError):
    name: str
    """What was given, so that a caller can find where."""


def suggestion(given: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the nearest known name; empty if none is."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(given.casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def listing(names: Collection[str]) -> str:
    """Names joined by commas, cut short when there are too many to read."""
    shown = ", ".join(list(names)[:_MOST_LISTED])
    hidden = len(names) - _MOST_LISTED
    return f"{shown} and {hidden} more" if hidden > 0 else shown


def unknown(what: str, given: str, known: Collection[str], lead: str = "") -> InputError:
    """The error for a name that is not among the known ones. `lead` begins its message."""
    choices = f" Choose from: {listing(known)}." if known else ""
    error = UnknownNameError(f"{lead}Unknown {what} {given!r}.{suggestion(given, known)}{choices}")
    error.name = given
    return error
