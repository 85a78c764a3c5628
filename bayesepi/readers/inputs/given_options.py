"""Reporting on the reading options: which had no effect, and which would repeat this reading."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from bayesepi.data.notes import Note, as_note, settled_by
from bayesepi.readers.core.sources import Reading, Sources

_SPELLING = ("date_order", "decimal", "encoding")
_LAYOUT = set(Reading.model_fields) - set(_SPELLING)
# These options are harmless when unused, since the file could only be read in one way.
_NEEDLESS = {
    "absent": "no count is absent or blank, or the kind of the numbers settles what that means",
    "date_order": "no date could be read in two orders",
    "decimal": "no number leaves its decimal mark in doubt",
    "duplicates": "no two rows are of the same date and region",
    "encoding": "the files are in Unicode",
    **dict.fromkeys(("year", "year_column"), "the dates have their years"),
}
# When these are unused, the user expects a different file from the one read, so they warn.
_AT_ODDS = {
    "commuters_column": "no list of commuters was read",
    "denominator_column": "the numbers were not read as a share or a survey",
    "home_column": "no commuters were read",
    "index_column": "no mobility index with that column was read",
    "index_scale": "no mobility index was read",
    "population_column": "the populations do not come from one column",
    "release_counts": "the file was not read as such releases",
    "sheet": "the file is no workbook",
    "start_column": "the numbers were not read with --kind survey",
    "per": "the numbers were not read with --kind rate or survey",
    **dict.fromkeys(("lower_column", "upper_column"), "no survey's estimates were read"),
    **dict.fromkeys(
        ("site_column", "lab_column", "flow_column", "limit_column", "limit", "log_base", "sites"),
        "the numbers were not read with --kind wastewater",
    ),
    **dict.fromkeys(("travel_columns", "travel_floor"), "no travel was read"),
    **dict.fromkeys(("variant_column", "variant_columns"), "no sequences were read"),
    "value_column": "the counts are not in one column",
    "week_label": "the counts are not all of weeks that are dated by a day",
    "weeks": "there are no numbered weeks, and no dates that begin or end such weeks",
    "work_column": "no commuters were read",
}


def unused_notes(
    given: Mapping[str, Any], own: Iterable[str], file: str, others: Iterable[str] = ()
) -> Iterator[Note]:
    """Yield a note for each given option that had no effect.

    `own` are the notes on the file of counts that the options describe, and `others` are the rest.
    """
    followed = settled_by(own).keys() | (settled_by(others).keys() - _LAYOUT)
    for name, reason in (_NEEDLESS | _AT_ODDS).items():
        if given.get(name) is not None and name not in followed:
            sentence = f"--{name.replace('_', '-')} has no effect, as {reason}."
            yield Note.on(file, sentence, warns=name in _AT_ODDS)


def settled_options(
    given: Sources, cases: Sequence[str], others: Sequence[str], streams: Mapping[str, list[str]]
) -> dict[str, Any]:
    """Return the given options together with those that were inferred, from each file's notes."""
    found = {name: value for name, value in settled_by(others).items() if name not in _LAYOUT}
    found |= settled_by(cases)
    for name in _SPELLING:
        # These hold for all files, so they can only be stated if the files agree.
        values = {as_note(note).options.get(name) for note in (*cases, *others)} - {None}
        found[name] = values.pop() if len(values) == 1 else None
    options = _stated(found) | given.model_dump(exclude_defaults=True)
    for name, notes in streams.items():
        own = options.get("streams", {}).get(name, {})
        options.setdefault("streams", {})[name] = _stated(settled_by(notes)) | own
    return {name: options[name] for name in Sources.model_fields if name in options}


def _stated(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
