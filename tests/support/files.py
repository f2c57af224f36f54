"""Damaged files, for the readers."""

import numpy as np


def mutations(content, count, seed=0):
    rng = np.random.default_rng(seed)
    words = [
        b"",
        b"-",
        b"1e999",
        b"nan",
        b"[",
        b"]",
        b'"',
        b"null",
        b"9" * 30,
        b"\xff",
        b"{}",
        b"0",
    ]
    for _ in range(count):
        at = rng.integers(len(content))
        yield content[:at] + words[rng.integers(len(words))] + content[at + rng.integers(6) :]
