"""Seeded small models whose optima are known by enumeration, for `bench/soundness.py`.

`cases`, `reference`, `rational` and the families import nothing of the solver. `spelling` hands it
a case in random units, and `judging` compares its answer with the known one. `exactness` does both
for the families of `offsets`, `magnitudes`, `combinations` and `disguises`.
"""
