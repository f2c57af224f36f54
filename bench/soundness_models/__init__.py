"""Seeded small models whose optima are known by enumeration, for `bench/soundness.py`.

`cases`, `reference` and `families` import nothing of the solver. `spelling` hands it a case in
random units, and `judging` compares its answer with the known one.
"""
