"""Notes: sentences that tell the user what was decided while reading a file."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

from bayesepi.core.setting_names import Message, worded


class Note(Message):
    """A string of the form "file: sentence", which also keeps its two parts as attributes."""

    file: str
    sentence: Message
    warns: bool
    """Whether another reading of the file would give other numbers. A fit repeats such warnings."""
    options: Mapping[str, Any]
    """The reading options that make this decision explicit. A saved run does not keep them."""

    @classmethod
    def on(cls, file: str, sentence: str, *, warns: bool = False, **options: Any) -> Self:
        sentence = str.__str__(sentence)  # Keeps --flags, which `str` may reword as keywords.
        note = cls(f"{file}: {sentence}" if file else sentence)
        note.file, note.sentence = file, Message(sentence)
        note.warns, note.options = warns, options
        return note

    def __str__(self) -> str:
        return self.removesuffix(self.sentence) + worded(self.sentence)


def as_note(text: str, file: str | None = None, warns: bool | None = None) -> Note:
    """Return the text as a `Note`. Without `file` (run format 1), split it at the first ": "."""
    if isinstance(text, Note):
        return text
    if file is None:
        file = text.partition(": ")[0] if ": " in text else ""
    return Note.on(file, text.removeprefix(f"{file}: "), warns=bool(warns))


def by_file(notes: Iterable[str]) -> dict[str, list[Message]]:
    """Return the notes' sentences grouped by file, with "Warning: " before each warning."""
    grouped: dict[str, list[Message]] = {}
    for note in map(as_note, notes):
        if note.sentence:
            shown = Message("Warning: " + note.sentence) if note.warns else note.sentence
            grouped.setdefault(note.file, []).append(shown)
    return grouped


def warnings_in(notes: Iterable[str]) -> list[Note]:
    return [note for note in map(as_note, notes) if note.warns]


def settled_by(notes: Iterable[str]) -> dict[str, Any]:
    """Return the options that the notes record. A later note overrules, and None unsets one."""
    return {name: value for note in map(as_note, notes) for name, value in note.options.items()}
