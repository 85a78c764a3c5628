"""Detecting a text file's encoding. Unicode is recognised; others are inferred from the words."""

import codecs
import re
from typing import NamedTuple

import charset_normalizer

from bayesepi.core.errors import InputError

_MARKS = {
    "UTF-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "UTF-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_SAMPLE_BYTES = 1_000_000
_STRAY = re.compile("[\udc80-\udcff]")
# A word of another code page, shown in cp1252, fits the spelling of no Western language.
_WESTERN_WORD = re.compile(
    "|".join(
        [
            "[a-zäöüßéåáíóúñëïâîôûç]+",
            "(?:[a-zéâîôûçëïüœ]|[èê](?=[b-df-hj-np-tv-z]+(?:e|$))|[àèìù]$)+",
            "(?:[a-záàâéêíóôúç]|ã(?=[oe]|s?$)|õ(?=e))+",
            "[a-zæøåé]+",
        ]
    )
)
_BALTIC = re.compile("â[^bcglmnprt]|î[^clmnt]|û[^clrt]|ç[^aouãõ]|[âîû]$")
_WESTERN_SIGNS = dict.fromkeys(map(ord, "\xa0\xad–—‘’‚“”„«»°€§©®…·×±²µ†‰•´"), " ")
_VOWELS = "аеёиоуыэюяіїє"
# For each encoding of East Asia, the pairs of bytes that hold its everyday characters.
_EVERYDAY = {
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\xfc]",
    "cp949": rb"[\xa1\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp950": rb"[\xa1\xa4-\xc6][\x40-\xfe]",
    "euc_jp": rb"[\xa1\xa4\xa5\xb0-\xcf][\xa1-\xfe]",
}


class Decoded(NamedTuple):
    utf8: bytes
    """The text as UTF-8 bytes, since a string of a large file would double the memory."""
    encoding: str
    """The encoding's name for messages. For Unicode files, it need not be a valid --encoding."""
    unicode: bool = True
    rival: str | None = None
    """If the encoding is only a guess: another one that the file could be in."""


def decode(content: bytes, origin: str, encoding: str | None) -> Decoded:
    """Return the content as UTF-8, with its encoding. `encoding` is for non-Unicode files."""
    name, rival = _wide_encoding(content), None
    wide = name is not None
    if name is None:
        if content.isascii() or _is_utf8(content):
            return Decoded(content.removeprefix(codecs.BOM_UTF8), "UTF-8")
        text = content.decode("utf-8-sig", "surrogateescape")
        if encoding:
            name = encoding
        elif _is_mostly_utf8(text):
            mended = _STRAY.sub(lambda byte: _as_cp1252(byte[0]), text)
            return Decoded(mended.encode(), "UTF-8 with stray cp1252 letters")
        else:
            name, rival = _code_page(content)
    try:
        return Decoded(content.decode(name).encode(errors="replace"), name, wide, rival)
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"{origin} cannot be read as {name} text. Name its encoding with --encoding, such as "
            "cp1252 or cp1251, or save it as UTF-8."
        ) from error


def _is_utf8(content: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(content), _SAMPLE_BYTES):
            decoder.decode(content[start : start + _SAMPLE_BYTES])
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _as_cp1252(escaped: str) -> str:
    return escaped.encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _is_mostly_utf8(text: str) -> bool:
    """Return whether at least half the non-ASCII text is in runs without an invalid UTF-8 byte.

    Text in a code page has valid byte pairs by chance, but within words that have invalid ones too.
    """
    runs = re.findall("[^\0-\x7f]+", text)
    sound = sum(len(run) for run in runs if not _STRAY.search(run))
    return 2 * sound >= sum(map(len, runs))


def _wide_encoding(content: bytes) -> str | None:
    for name, marks in _MARKS.items():
        if content.startswith(marks):
            return name
    start = content[:2000]
    for name, high_bytes in (("UTF-16-LE", start[1::2]), ("UTF-16-BE", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return name
    return None


def _code_page(content: bytes) -> tuple[str, str | None]:
    """Return the likeliest legacy encoding, and an alternative if that is only a guess.

    A few names among many numbers are too little for a general detector, so it is asked last.
    """
    first = re.search(rb"[\x80-\xff]", content)
    start = content.rfind(b"\n", 0, first.start() if first else 0) + 1
    lines = content[start : start + _SAMPLE_BYTES].splitlines()
    lines = lines[: -1 if len(content) > start + _SAMPLE_BYTES and len(lines) > 1 else None]
    sample = b"\n".join(dict.fromkeys(line for line in lines if not line.isascii()))
    runs = set(re.findall(rb"[\x80-\xff]+", sample))
    # Western words have an accent here and there; Cyrillic words are high bytes throughout.
    in_words = sum(len(run) for run in runs if len(run) > 2) > sum(map(len, runs)) / 2
    name = "cp1251" if in_words else "cp1252"
    words = [run.decode(name, "replace") for run in runs]
    if in_words:
        fits = all(word[1:] in (word[1:].lower(), word[1:].upper()) for word in words)
        sure = fits and _is_cyrillic(words)
    else:
        fits = not any("\ufffd" in word for word in words)
        sure = fits and _is_western(sample.decode(name))
    if sure:
        return name, None
    shares = {other: _everyday_share(sample, other) for other in _EVERYDAY}
    asian = sorted((e for e in shares if shares[e] >= 0.75), key=lambda e: -shares[e])
    detected = [match.encoding for match in charset_normalizer.from_bytes(sample)]
    likely = [*asian, *[name] * fits, *detected, name]
    rivals = [*asian, "cp1253" if in_words else "cp1250", *detected, name, "cp1254"]
    return likely[0], next(rival for rival in rivals if rival != likely[0])


def _is_western(text: str) -> bool:
    words = text.translate(_WESTERN_SIGNS)
    words_with_accents = set(re.findall(r"[A-Za-z]*[^\0-\x7f][A-Za-z\x80-\uffff]*", words))
    return all(
        not _BALTIC.search(word.lower())
        and _WESTERN_WORD.fullmatch(word.lower())
        and (len(word) < 3 or re.search("[A-Za-z]", word))
        for word in words_with_accents
    )


def _is_cyrillic(words: list[str]) -> bool:
    """Return whether the words look Cyrillic, by their share of vowels and their soft signs."""
    spelled = [word.lower() for word in words if len(word) > 3]
    letters = "".join(spelled)
    vowels = sum(letter in _VOWELS for letter in letters)
    odd = re.compile(rf"^[ъыь]|[{_VOWELS}][ъыь]|[^{_VOWELS}ь]{{5}}|[^а-яёіїєґў’«»\xa0]")
    return 0.25 * len(letters) <= vowels <= 0.6 * len(letters) and not any(map(odd.search, spelled))


def _everyday_share(sample: bytes, encoding: str) -> float:
    try:
        text = sample.decode(encoding)
    except UnicodeDecodeError:
        return 0
    # Names are of several characters, unlike an accent that is paired with the letter after it.
    letters = set("".join(re.findall("[^\0-\x7f]{2,}", text)))
    everyday = re.compile(_EVERYDAY[encoding]).fullmatch
    common = sum(bool(everyday(letter.encode(encoding, "replace"))) for letter in letters)
    return common / len(set(re.findall("[^\0-\x7f]", text)) or " ")
