"""Seeded damage to a file's bytes."""

import re

_WORDS = (
    *(b"", b"0", b"-1", b"1e308", b"1e999", b"-1e-320", b"nan", b"inf", b"9" * 400, b"0.5"),
    *(b"4294967296", b"1,5", b"1.2.3", b"1_0", b"\xd9\xa3", b"\xc2\xb2", b"abc", b'"', b"#", b"\0"),
)
_FLOATS = (
    b"\0\0\x80\x7f",
    b"\0\0\xc0\x7f",
    b"\xff\xff\x7f\x7f",
    b"\xff" * 4,
    b"\1\0\0\0",
    bytes(4),
)


def damaged(data, rng):
    """Apply one to three changes: of bytes, of numbers, or of whole lines."""
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(len(data) + 1)
        lines = data.split(b"\n")
        line, other = rng.integers(len(lines), size=2)
        match rng.integers(9):
            case 0:
                data = data[:at]
            case 1:
                data = data[:at] + rng.bytes(1) + data[at + 1 :]
            case 2:
                data = data[:at] + data[at + rng.integers(1, 40) :]
            case 3:
                data = data[:at] + data[at : at + 1] * rng.integers(1, 3000) + data[at:]
            case 4:
                at -= at % 4
                data = data[:at] + _FLOATS[rng.integers(len(_FLOATS))] + data[at + 4 :]
            case 5:
                data = b"\n".join(lines[:line] + lines[line + 1 :])
            case 6:
                data = b"\n".join([*lines[:line], lines[other], *lines[line:]])
            case _:
                number = re.compile(rb"[\d.]+").search(data, int(at * rng.random()))
                if number:
                    word = _WORDS[rng.integers(len(_WORDS))]
                    data = data[: number.start()] + word + data[number.end() :]
    return data
