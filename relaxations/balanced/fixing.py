"""Sites and assignments that the multipliers rule out."""

import numpy as np

from bnb.common import Floats
from bnb.problems.balanced.rules import SiteRules
from relaxations.balanced.ascent import evaluate
from relaxations.balanced.dual import Dual
from relaxations.balanced.knapsack import EXACT, empty_subsets, forced_values

MOST_PROBES = 200_000


def tightened(dual: Dual, rules: SiteRules, slack: float) -> tuple[Floats, Floats, float]:
    """Bounds without the choices that would raise the Lagrangian bound by `slack` or more.

    Also returns the least rise among the choices left out.
    """
    left, pairs = dual.left, dual.left.pairs
    users, sites = len(left.free), len(left.may_open)
    out, chosen = empty_subsets(pairs), np.zeros(sites, bool)
    gain = evaluate(left, dual.multipliers, EXACT, out, chosen)
    # Rises count from this evaluation, which may be the weaker one if a search was cut short.
    shortfall = max(dual.bound - (float(pairs.capacity.sum()) - gain), 0.0)
    slack += shortfall
    value, mu = out.value, dual.multipliers[:users]

    optional = left.may_open & ~left.must_open
    runner_up = value[optional & ~chosen].max(initial=0.0)
    weakest = value[optional & chosen].min(initial=np.inf) if chosen.sum() >= left.budget else 0.0
    to_open = np.where(optional & ~chosen, weakest - value, 0.0)
    to_close = np.where(optional & chosen, value - runner_up, 0.0)

    rise = to_open[pairs.site] + np.maximum(mu[pairs.user] - pairs.gain, 0.0)
    asked = np.flatnonzero((rise < slack) & (dual.pair == 0))
    if len(asked) <= MOST_PROBES:
        asked = asked[np.argsort(pairs.site[asked], kind="stable")]
        unpriced = value + dual.multipliers[users:] @ left.matrix
        forced = forced_values(pairs, left.fixed_load, dual.multipliers, asked, out)
        rise[asked] = np.maximum(rise[asked], (to_open + unpriced)[pairs.site[asked]] - forced)

    far_rise = mu - pairs.far_gain
    narrowed = left.free & (far_rise >= slack)
    first, last = np.full(users, sites), np.full(users, -1)
    kept = rise < slack
    np.minimum.at(first, pairs.user[kept], pairs.site[kept])
    np.maximum.at(last, pairs.user[kept], pairs.site[kept])
    lower, upper = rules.lower.copy(), rules.upper.copy()
    lower[:sites][(to_close >= slack) | left.must_open] = 1
    upper[:sites][(to_open >= slack) | ~left.may_open] = 0
    lower[sites:][narrowed], upper[sites:][narrowed] = first[narrowed], last[narrowed]

    rises = np.concatenate((to_open, to_close, rise, far_rise))
    return lower, upper, float(rises[rises >= slack].min(initial=np.inf)) - shortfall
