import math
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asktell import InputError
from asktell.files.numbers import read_number, read_numbers
from asktell.files.text import detect_encoding, read_text


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("0.3333D+00 .500 -.500 3.", [0.3333, 0.5, -0.5, 3]),
        ("0.1234-100 0.1234+151", [1.234e-101, 1.234e150]),
        ("-.15000E+01-.25000E+01", [-1.5, -2.5]),
        ("1.5-100.25", [1.5, -100.25]),
        ("-0.12-100-0.34-100", [-0.12e-100, -0.34e-100]),
        ("1.234D-12 1q2 +7", [1.234e-12, 100, 7]),
        ("Infinity -Inf %inf 1.#INF 1e999", [math.inf, -math.inf, math.inf, math.inf, math.inf]),
        ("0,5 0,125 1234,567 1,5E-3 \N{MINUS SIGN}2", [0.5, 0.125, 1234.567, 0.0015, -2]),
    ],
)
def test_numbers(text, numbers):
    assert read_numbers(text) == numbers


@pytest.mark.parametrize("text", ["NaN", "Nan", "NA", "-nan(ind)", "%nan", "-1.#IND00"])
def test_not_a_number(text):
    assert math.isnan(read_number(text))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("*********", "overflowed"),
        ("1234.567-123.4561234.567", "ran together"),
        ("0.15E+010.25E+01", "ran together"),
        ("1.5e-", "cut short"),
        ("1,234", "thousands"),
        ("", "0 numbers"),
        ("1 2", "2 numbers"),
        ("0.1234-10", "2 numbers"),
        *((text, "not a number") for text in ["1_0", "0x10", "2i", ".", "-", "1.5W", "12-100"]),
    ],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=words):
        read_number(text)


@given(st.floats(allow_nan=False), st.sampled_from(["{!r}", "{:.17g}", "{:+.16E}"]))
def test_no_digit_is_lost(value, form):
    assert read_number(form.format(value).replace("E", "D")) == value


@settings(max_examples=400)
@given(st.text("0123456789+-.,eEdD*nai ", max_size=12))
def test_fuzz_against_float(text):
    try:
        expected = float(text)
    except ValueError:
        with suppress(InputError):
            read_numbers(text)
    else:
        assert repr(read_number(text)) == repr(expected)


ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_text_in_any_encoding(tmp_path, encoding, end):
    data = f"coût 5 €{end}y 2{end}".encode(encoding)
    (tmp_path / "file").write_bytes(data)
    assert read_text(tmp_path / "file") == "coût 5 €\ny 2\n"
    assert data.decode(detect_encoding(data)).encode(detect_encoding(data)) == data


def test_text_that_is_refused(tmp_path):
    path = tmp_path / "file"
    with pytest.raises(InputError, match="No such file"):
        read_text(path)
    path.write_bytes("цена".encode("cp1251"))
    assert read_text(path, "cp1251") == "цена"
    for options, words in [
        ({"encoding": "utf-8"}, "another encoding"),
        ({"encoding": "klingon"}, "Unknown encoding"),
        ({"limit": 3}, "over the limit"),
    ]:
        with pytest.raises(InputError, match=words):
            read_text(path, **options)
    path.write_bytes(b"first line\nsecond\0")
    with pytest.raises(InputError, match="line 2"):
        read_text(path)
