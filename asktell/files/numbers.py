"""Numbers as Fortran, Scilab, Octave and C print them."""

import math
import re

from asktell.errors import InputError

_NUMBER = re.compile(
    r"""
    (?P<sign>[+-]?)
    (?:
        (?P<nan> %?nan[qs]?(?:\(\w*\))? | na | 1\.\#(?:ind|[qs]nan)0* )
      | (?P<inf> %?inf(?:inity)? | 1\.\#inf0* )
      | (?P<mantissa> \d++\.?\d*+ | \.\d++ )
        # Fortran drops the letter of a three-digit exponent: 0.1234-100.
        (?: [edq](?P<exponent>[+-]?\d++) | (?P<bare>[+-]\d{3})(?![\d.edq]) )?
    )
    (?=[+-]|\Z)  # only a sign can part two numbers that touch
    """,
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(?:[edED][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def read_number(text: str) -> float:
    """The one number in `text`. NaN and infinities are returned; anything unclear is an error."""
    numbers = read_numbers(text)
    if len(numbers) != 1:
        raise InputError(f"{quoted(text.strip())} holds {len(numbers)} numbers instead of one.")
    return numbers[0]


def read_numbers(text: str) -> list[float]:
    """All numbers in `text`, which holds nothing else but white space."""
    return [number for word in text.split() for number in _read_word(word)]


def _read_word(word: str) -> list[float]:
    plain = word.replace("\N{MINUS SIGN}", "-")
    if _THOUSANDS.fullmatch(plain):
        raise InputError(
            f"The comma in {word!r} may mark decimals or thousands. Print a decimal point."
        )
    if _DECIMAL_COMMA.fullmatch(plain):
        plain = plain.replace(",", ".")
    numbers, position = [], 0
    while position < len(plain):
        match = _NUMBER.match(plain, position)
        if match is None or (match["bare"] and "." not in match["mantissa"]):
            raise InputError(_diagnosis(word))
        numbers.append(_value(match))
        position = match.end()
    return numbers


def _value(match: re.Match[str]) -> float:
    if match["nan"]:
        return math.nan
    if match["inf"]:
        return float(f"{match['sign']}inf")
    return float(f"{match['sign']}{match['mantissa']}e{match['exponent'] or match['bare'] or 0}")


def _diagnosis(word: str) -> str:
    if "**" in word or word == "*":
        return f"{quoted(word)} is a field that overflowed its format. Widen the format."
    if re.search(r"\d[edq][+-]?\Z|\d[+-]\Z", word, re.IGNORECASE):
        return f"{quoted(word)} is a number cut short."
    if word.count(".") > 1 and re.fullmatch(r"[-+.\dedED]+", word):
        return f"{quoted(word)} is ambiguous: fields ran together. Print a space between them."
    return f"{quoted(word)} is not a number."


def quoted(text: str) -> str:
    """A program's text for a message, cut short if it is long."""
    return repr(text if len(text) <= 80 else text[:80] + "...")
