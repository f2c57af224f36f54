"""Seeded small models in random units and spellings, against enumeration.

The campaign `exactness` has large offsets, mixed magnitudes and poor conditioning instead, and is
judged in rational arithmetic.

Each seed draws a model, a relaxation, a gap and whether heuristics run. Figures in a failure are in
the model's base units, as a minimisation. To look into one seed, from the repository's root:

    from bench.soundness_models.judging import build
    trial = build(17)
    quadbnb.solve(trial.model, **trial.options), trial.optimum
"""

import argparse
import sys
import time
from collections import Counter, defaultdict
from dataclasses import replace

from common import table, target
from soundness_models import exactness, indefinite, integer, nonconvex
from soundness_models.judging import (
    FAMILIES,
    FIRST_EXACT,
    FIRST_INDEFINITE,
    FIRST_INTEGER,
    FIRST_NONCONVEX,
    FIRST_ON_OFF,
    build,
    family_of,
    run,
)

VERDICTS = ("proven", "open", "wrong")
NAMED = {
    "convex": "0:5000",
    "integer": f"{FIRST_INTEGER}:{FIRST_INTEGER + 4000}",
    "on-off": f"{FIRST_ON_OFF}:{FIRST_ON_OFF + 1000}",
    "nonconvex": f"{FIRST_NONCONVEX}:{FIRST_NONCONVEX + 2000}",
    "indefinite": f"{FIRST_INDEFINITE}:{FIRST_INDEFINITE + 1500}",
    "exactness": f"{FIRST_EXACT}:{FIRST_EXACT + 10_000}",
}


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("seeds", nargs="*", default=list(NAMED), help=f"17, 0:500, {', '.join(NAMED)}")
    groups = FAMILIES, integer.FAMILIES, nonconvex.FAMILIES, indefinite.FAMILIES, exactness.FAMILIES
    families = [family.__name__ for group in groups for family in group]
    add("--family", choices=families, help="only its seeds")
    add("--relaxation", help="use this one, on the models that it applies to")
    add("--every", action="store_true", help="every relaxation, with and without heuristics")
    add("--decades", type=float, help="units up to this power of ten; 0 for base units")
    add("--grown", action="store_true", help="use the methods of long runs from the start")
    add("--seconds", type=float, default=10.0, help="the time limit of a run")
    return parser.parse_args()


def seeds_of(words: list[str]) -> list[int]:
    ends = ([int(end) for end in NAMED.get(word, word).split(":")] for word in words)
    return [seed for pair in ends for seed in (range(*pair) if len(pair) > 1 else pair)]


def main() -> int:
    given, start = arguments(), time.process_time()
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for seed in seeds_of(given.seeds):
        if given.family not in (None, family_of(seed).__name__):
            continue
        trial = build(seed, given.decades)
        trial = replace(trial, grown=0) if given.grown else trial
        if given.relaxation and given.relaxation not in trial.case.relaxations:
            continue
        settings = trial.every_setting() if given.every else [trial.options]
        if given.relaxation:
            settings = [options | {"relaxation": given.relaxation} for options in settings[:2]]
        for options in settings:
            try:
                verdict, cause = run(trial, options, given.seconds)
            except Exception as error:
                error.add_note(f"at seed {seed}, with {options}")
                raise
            for group in (trial.family, f"relaxation {options['relaxation'] or 'default'}", "all"):
                counts[group][verdict] += 1
            if verdict != "proven":
                how = ", ".join(f"{name}={value}" for name, value in options.items())
                traits = ", ".join(trial.case.traits)
                print(f"{verdict} {seed} {trial.family} ({how}; {traits}): {cause}", flush=True)
    every = counts.pop("all", Counter())
    groups = [*sorted(counts.items(), key=lambda item: (" " in item[0], item[0])), ("all", every)]
    print()
    table(["runs", *VERDICTS], ([name, *(count[v] for v in VERDICTS)] for name, count in groups))
    runs = every.total()
    target(f"none of {runs} runs is wrong ({every['wrong']})", not every["wrong"])
    share = 0.9 if min(seeds_of(given.seeds)) >= FIRST_EXACT else 0.99
    target(f"{share:.0%} are proven ({every['proven']})", every["proven"] >= share * runs)
    print(f"{time.process_time() - start:.0f} s of processor time")
    return 1 if every["wrong"] else 0


if __name__ == "__main__":
    sys.exit(main())
