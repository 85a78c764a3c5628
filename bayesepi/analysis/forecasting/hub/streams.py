"""Which of the data's streams answers a hub's target."""

import re
from collections.abc import Mapping

from bayesepi.analysis.forecasting.hub.targets import share_out_of
from bayesepi.analysis.forecasting.hub.tasks import Target
from bayesepi.core.errors import InputError, listing, unknown
from bayesepi.data.data import Data

# The events that hubs count, each with the words that mean it.
_EVENTS = {
    "cases": "cases?",
    "admissions": r"hosps?|hospital|hospitali[sz]\w+|admissions?|admits?|admitted",
    "icu": "icu",
    "deaths": "deaths?|mortality|fatalit(y|ies)",
    "visits": "visits?",
}
_COUNTS = ("incidence", "prevalence")
_UNINFORMATIVE = {"new", "daily", "weekly", "inc", "incident", "count", "counts", "reported"}


def kinds_of(data: Data) -> dict[str, str]:
    """Return each stream's kind. One of wider regions can answer no target."""
    return {
        name: stream.kind
        for name, stream in data.streams.items()
        if stream.groups is None and stream.sequences is None
    }


def choose_stream(
    target: Target, streams: Mapping[str, str], given: str | None
) -> tuple[str, list[str]]:
    """Return the stream that answers the target, and a note if it was picked from several.

    `streams` is as from `kinds_of`. Unless a stream is `given`, it is the only one whose name
    matches the target, or else the only candidate. With several candidates, `InputError` is raised.
    """
    incident = bool({"inc", "incident", "incidence"} & _words(f"{target.name} {target.title}"))
    counts = ("incidence",) if incident else ("incidence", "prevalence")
    asked, kinds = (
        ("is a share", ("proportion",)) if share_out_of(target) else ("counts new events", counts)
    )
    candidates = [name for name, kind in streams.items() if kind in kinds]
    alike = [n for n, kind in streams.items() if (kind in _COUNTS) == (kinds is counts)]
    matching = [name for name in alike if _matches(name, target)]
    reason = None
    if given is not None:
        if given not in streams:
            raise unknown("stream", given, streams)
        name = given
    elif len(streams) == 1 or not candidates:
        name = next(iter(streams))
    elif len(matching) == 1:
        name, reason = matching[0], "its name matches"
    elif len(candidates) == 1:
        name, reason = candidates[0], f"no other {asked}"
    else:
        raise InputError(
            f"Several streams could answer {target.name!r}. Choose a --stream from: "
            f"{listing(candidates)}."
        )
    if name not in candidates:
        remedy = f" Choose a --stream from: {listing(candidates)}." if candidates else ""
        raise InputError(f"{target.name!r} {asked}, but {name} is a {streams[name]}.{remedy}")
    note = f"The stream {name} answers {target.name!r}, as {reason}. Choose another with --stream."
    return name, [note] if reason else []


def _matches(name: str, target: Target) -> bool:
    """Return whether the name has the target's event, and no word that the target lacks."""
    own, of_name, of_title = (
        _words(name) - _UNINFORMATIVE,
        _words(target.name),
        _words(target.title),
    )
    events = (of_name & _EVENTS.keys()) or (of_title & _EVENTS.keys())
    return bool(own) and events <= own <= of_name | of_title


def _words(text: str) -> set[str]:
    """Return the text's words, with each synonym replaced by the name of its event."""
    return {
        next((event for event, forms in _EVENTS.items() if re.fullmatch(forms, word)), word)
        for word in re.findall(r"[^\W_]+", text.casefold())
    }
