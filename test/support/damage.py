"""Seeded damage to a file's bytes, of the kinds that find faults in parsers."""

import re

_WORDS = (
    *b"nan -inf 1e999 1e308 -1 0 1e-320 99999999999999999999999 true null ~ [] {} [[]] '' \" , ; : - # * & ! %".split(),
    *(
        b"\n",
        b"\t",
        b" ",
        b"\0",
        b"\xff",
        b"\xef\xbb\xbf",
        b"\xc2\xb2",
        b"\xd9\xa3",
        b"{a: 1}",
        b"[1, [2]]",
        b"9" * 5000,
    ),
    *(b"!!binary ", b"!!set ", b"!!float ", b"!!omap ", b"<<: ", b"? ", b'"\\0"', b'"\\ud800"', b"\xff\xff\xff\x7f"),
)


def damaged(data, rng):
    """One to three changes: to a byte, a word, a line, or the length."""
    for _ in range(rng.integers(1, 4)):
        kind, at, word = rng.integers(8), rng.integers(len(data) + 1), _WORDS[rng.integers(len(_WORDS))]
        parts = [found.span() for found in re.finditer(rb".+\n?" if kind > 5 else rb"[\w.+-]+", data)] or [(0, 0)]
        (start, end), other = (parts[index] for index in rng.integers(len(parts), size=2))
        data = (
            data[:at] + bytes([rng.integers(256)]) + data[at + 1 :],
            data[:at] + word + data[at + len(word) :],
            data[:at],
            *[data[:start] + word + data[end:]] * 2,
            *[data[:start] + data[slice(*other)] + data[end:]] * 2,
            data[:start] + data[end:],
        )[kind]
    return data
