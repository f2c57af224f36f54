"""Depth-first search below one node, compiled: its nodes take tens of microseconds."""

from bnb.common import Floats
from relaxations.location.ascent import Iterate, Round, ascend, views
from relaxations.location.certificate import Costs, Limits, lean, plain, rounded_cost

NEARLY_INTEGRAL = 0.1
_views = plain(views)


@lean
def branching_site(costs: Costs, at: Iterate) -> int:
    """The free site that is most open, weighted by the prices of its customers; −1 if none."""
    best, record = -1, -1.0
    for i in range(len(at.y)):
        if at.lower[i] < at.upper[i]:
            score = 0.0
            if at.y[i] > 0:
                for j in range(len(at.price)):
                    serves = at.price[j] > costs.service[i, j]
                    score += at.price[j] - costs.least[j] if serves else 0.0
                score = (
                    (score + 1e-30 * costs.unit)
                    * at.y[i]
                    * min(1 - at.y[i] / 2, 8.01 - 8 * at.y[i])
                )
            if score > record:
                best, record = i, score
    return best


@plain
def explore(
    costs: Costs,
    limits: Limits,
    work: Round,
    stack: Floats,
    bounds: Floats,
    goal: float,
    nodes: int,
) -> tuple[int, bool]:
    """Split the solved node in ``stack[0]``, and solve up to `nodes` of its descendants.

    Returns how many nodes are left open on the stack, with their `bounds`, and whether the search
    stopped because the last one's y rounds to a plan below the goal. All else is above the goal.
    """
    sites, customers = costs.service.shape
    reduced_cost, top, solved = work.spare[2, :sites], 0, True
    while top >= 0 and nodes > 0 and top + 1 < len(stack):
        at = _views(stack[top], sites, customers)
        if not solved:
            nodes -= 1
            bound = ascend(costs, limits, at, work, reduced_cost, (goal, 1.0, 8.0, 1.0))
            if bound >= goal:
                top -= 1
                continue
            bounds[top], doubt = max(bounds[top], bound), 0.0
            for i in range(sites):
                if at.lower[i] < at.upper[i] and bound + abs(reduced_cost[i]) >= goal:
                    at.lower[i] = at.upper[i] = 0.0 if reduced_cost[i] > 0 else 1.0
                at.y[i] = min(max(at.y[i], at.lower[i]), at.upper[i])
                doubt = max(doubt, min(at.y[i], 1 - at.y[i]))
            if (
                doubt < NEARLY_INTEGRAL
                and rounded_cost(costs, limits, at.y, work.mean_price) < goal
            ):
                return top + 1, True
        solved = False
        site = branching_site(costs, at)
        if site < 0:
            top -= 1
            continue
        for place in range(stack.shape[1]):
            stack[top + 1, place] = stack[top, place]
        at.upper[site], stack[top + 1, site], bounds[top + 1] = 0.0, 1.0, bounds[top]
        top += 1
    return top + 1, False
