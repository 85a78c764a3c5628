"""Matching the regions of two files: by id, by name, or by an unambiguous similar name."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence

from bayesepi.core.errors import listing, suggestion
from bayesepi.readers.cells.numbers import plain_digits
from bayesepi.readers.core.vocabulary import plain

Labels = tuple[str, ...]
"""All the labels that one file has for one region, with its id first."""

STOPS = ".,;:*"
_DESIGNATIONS = {
    "town": re.compile(r"^(sk|ks|stadtkreis|kreisfreie stadt|stadt|city of) | (stadt|city)$"),
    "rural": re.compile(r"^(lk|landkreis|kreis|county of) |( landkreis| county| ?kreis)+$"),
}


def key(label: str) -> str:
    """Return a label's form for comparison: in any case, with a stray stop, or 1001 for 01001.0."""
    number = re.fullmatch(r"0*(\d+?)(\.0+)?", label := plain_digits(label))
    return number[1] if number else label.casefold().rstrip(STOPS) or label


def _loose(label: str) -> str:
    return re.sub(r"(?<=[aou])e", "", plain(label))  # Lübeck, Luebeck and Lubeck


def _parts(label: str) -> tuple[str | None, str]:
    """Return a name's designation ("town", "rural" or None), and the normalised name without it."""
    words = _loose(label)
    for designation, pattern in _DESIGNATIONS.items():
        if (core := pattern.sub("", words)) not in (words, ""):
            return designation, core
    return None, words


def _compatible(one: str, other: str) -> bool:
    """Whether two names differ only in a designation that one lacks, or in an abbreviation."""
    (designation, core), (other_designation, other_core) = _parts(one), _parts(other)
    if designation and other_designation and designation != other_designation:
        return False
    words, other_words = core.split(), other_core.split()
    return len(words) == len(other_words) and all(
        word == other_word
        or (other_word.startswith(word) and word in _abbreviated(one))
        or (word.startswith(other_word) and other_word in _abbreviated(other))
        for word, other_word in zip(words, other_words, strict=True)
    )


def _abbreviated(label: str) -> list[str]:
    return [_loose(word) for word in re.findall(r"([^\W\d]+)\.", label)]


def _initials(label: str) -> str:
    return "".join(word[0] for word in _parts(label)[1].split())


class Directory:
    """The regions of one file, in which those of another are looked up."""

    def __init__(self, entries: Sequence[Labels], aliases: Iterable[Labels] = ()) -> None:
        self.entries = entries
        self._synonyms: dict[str, set[str]] = defaultdict(set)
        for names in aliases:
            for name in names:
                self._synonyms[key(name)].update(names)
        self._indices: dict[Callable[[str], Hashable], dict[Hashable, set[int]]] = {}
        exact = (self._by_alias, self._by_id, self._by_label)
        self._rules = (*exact, self._by_spelling, self._by_designation, self._by_abbreviation)

    def __contains__(self, label: str) -> bool:
        return bool(self._under(key, key(label)))

    def match(self, wanted: Sequence[Labels]) -> list[int | None]:
        """Return the position in `entries` of each wanted region, or None if it has no match.

        The surest rule goes first. A rule pairs two regions only if neither has another candidate
        among those still unpaired.
        """
        found: list[int | None] = [None] * len(wanted)
        for rule in self._rules:
            taken = set(found)
            candidates = {
                position: rule(labels) - taken
                for position, labels in enumerate(wanted)
                if found[position] is None
            }
            claims = Counter(entry for entries in candidates.values() for entry in entries)
            for position, entries in candidates.items():
                if len(entries) == 1 and claims[min(entries)] == 1:
                    found[position] = min(entries)
        return found

    def possible(self, wanted: Sequence[Labels]) -> set[str]:
        """Return the ids that any rule of `match` could pair with one of these regions."""
        found = (entry for rule in self._rules for labels in wanted for entry in rule(labels))
        return {self.entries[entry][0] for entry in found}

    def inexact(self, wanted: Sequence[Labels], found: Sequence[int | None]) -> str:
        """Return a sentence that lists the matches without a shared label, or "" if none."""
        pairs = [
            f"{labels[0]!r} = {self._nearest_label(labels, entry)!r}"
            for labels, entry in zip(wanted, found, strict=True)
            if entry is not None and entry not in self._by_label(labels)
        ]
        return f"Matched by a similar name or an alias: {listing(pairs)}." if pairs else ""

    def hint(self, labels: Labels, taken: Iterable[int | None] = ()) -> str:
        """Return a sentence, after a space, on what an unmatched region may have meant, or ""."""
        rivals = sorted(self._by_label(labels) or self._by_abbreviation(labels))
        if len(rivals) > 1:
            return f" It could be {' or '.join(self._title(entry) for entry in rivals[:5])}."
        paired = set(taken)
        free = [entry for position, entry in enumerate(self.entries) if position not in paired]
        # Ids that differ by a digit are different regions, not near misses.
        known = [label for entry in free for label in entry if not label.isdecimal()]
        return next(filter(None, (suggestion(label, known) for label in labels)), "")

    def _title(self, entry: int) -> str:
        first, *others = self.entries[entry]
        return f"{others[0]!r} ({first})" if others else repr(first)

    def _nearest_label(self, labels: Labels, entry: int) -> str:
        own = self.entries[entry]
        return next((name for name in own for label in labels if _compatible(label, name)), own[0])

    def _under(self, form: Callable[[str], Hashable], value: Hashable) -> set[int]:
        if form not in self._indices:
            index = self._indices[form] = defaultdict(set)
            for position, labels in enumerate(self.entries):
                for label in labels:
                    index[form(label)].add(position)
        return self._indices[form].get(value, set())

    def _same(self, form: Callable[[str], Hashable], labels: Iterable[str]) -> set[int]:
        return set().union(*(self._under(form, form(label)) for label in labels))

    def _aliases_of(self, labels: Labels) -> list[str]:
        keys = set(map(key, labels))
        paired = (name for one in keys for name in self._synonyms.get(one, ()))
        return [name for name in paired if key(name) not in keys]

    def _names(self, labels: Labels) -> list[str]:
        """Return the labels and aliases, less codes: loose matching equates AE and A, -1 and 1."""
        known = [*labels, *self._aliases_of(labels)]
        return [label for label in known if sum(map(str.isalpha, label)) > 2]

    def _by_alias(self, labels: Labels) -> set[int]:
        return self._same(key, self._aliases_of(labels))

    def _by_id(self, labels: Labels) -> set[int]:
        sharing = self._same(key, labels[:1])
        return {entry for entry in sharing if key(self.entries[entry][0]) == key(labels[0])}

    def _by_label(self, labels: Labels) -> set[int]:
        return self._same(key, labels)

    def _by_spelling(self, labels: Labels) -> set[int]:
        return self._same(_loose, self._names(labels))

    def _by_designation(self, labels: Labels) -> set[int]:
        return self._same(_parts, self._names(labels))

    def _by_abbreviation(self, labels: Labels) -> set[int]:
        return {
            entry
            for label in self._names(labels)
            for entry in self._same(_initials, [label])
            if any(_compatible(label, name) for name in self.entries[entry])
        }
