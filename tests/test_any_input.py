"""Whatever a parser is given, it returns a value or raises a clear error."""

import random
import re

import pytest

from support.parsers import PARSERS, is_accepted

ODD_WORDS = [
    *b"0 -1 1e999 .nan .inf 99999999999999999999999 true null ~ [] {} () [[]] ?x - and not".split(),
    *(
        b"",
        b'""',
        b'"\\0"',
        b"\0",
        b"\xff",
        b"&a",
        b"*a",
        b"<<",
        b"$x",
        b"{a: 1}",
        b"/",
        b"9" * 5000,
    ),
]


def mutated(data, rng):
    words = re.findall(rb"[\w.?$-]+|\s+|.", data, re.DOTALL)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(len(words))
        choices = [rng.choice(ODD_WORDS), rng.choice(words), words[at] * 2, rng.randbytes(1)]
        words[at : at + rng.choice([1, 1, 1, 5])] = [rng.choice(choices)]
    return b"".join(words)


@pytest.mark.parametrize("name", PARSERS)
def test_a_mutated_sample_gives_a_value_or_a_clear_error(name):
    rng, samples = random.Random(name), PARSERS[name][1]
    assert all(is_accepted(name, sample) for sample in samples)
    for _ in range(150):
        is_accepted(name, mutated(rng.choice(samples), rng))
