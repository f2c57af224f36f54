"""A case's values and its optimum in rational arithmetic, taking each of its floats as exact."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal, localcontext
from fractions import Fraction

from .cases import Case, Function, Row, Term

Number = Fraction | float
"""A float is infinite."""
Polynomial = dict[tuple[int, ...], Fraction]
"""The coefficient of each sorted tuple of columns."""
Halfspace = tuple[list[Fraction], Fraction]
"""`a·x ≤ b`."""
ZERO, ONE = Fraction(0), Fraction(1)


def curve(name: str, at: Fraction) -> Fraction:
    """`abs` exactly; `exp`, `log` and `sqrt` to sixty digits."""
    if name == "abs":
        return abs(at)
    with localcontext(prec=60):
        argument = Decimal(at.numerator) / at.denominator
        return Fraction(getattr(argument, "ln" if name == "log" else name)())


def expanded(function: Function, known: Mapping[int, Fraction]) -> Polynomial:
    """The function as a polynomial in the columns that are not known."""
    result: Polynomial = defaultdict(Fraction, {(): Fraction(function.constant)})
    for j, slope in function.linear.items():
        result[() if j in known else (j,)] += Fraction(slope) * known.get(j, ONE)
    for term in function.terms:
        for columns, coefficient in _expanded_term(term, known).items():
            result[columns] += Fraction(term.weight) * coefficient
    return result


def _expanded_term(term: Term, known: Mapping[int, Fraction]) -> Polynomial:
    first = expanded(term.first, known)
    if term.second is not None or term.exponent == 2:
        second = first if term.second is None else expanded(term.second, known)
        result: Polynomial = defaultdict(Fraction)
        for (one, a), (other, b) in itertools.product(first.items(), second.items()):
            result[tuple(sorted(one + other))] += a * b
        return result
    (inner,) = first.values()
    if term.kind == "power" and term.exponent != 0.5:
        return {(): inner ** int(term.exponent)}
    return {(): curve("sqrt" if term.kind == "power" else term.kind, inner)}


def value(function: Function, x: Mapping[int, Fraction]) -> Fraction:
    (constant,) = expanded(function, x).values()
    return constant


def optimum(case: Case) -> Number:
    """By enumeration. Once the integers are fixed, the rows must be linear and the objective at
    most quadratic; a quadratic one must attain its least value.
    """
    whole = [j for j, column in enumerate(case.columns) if column.integer]
    free = [j for j, column in enumerate(case.columns) if not column.integer]
    ranges = (range(int(case.columns[j].lower), int(case.columns[j].upper) + 1) for j in whole)
    bounds = [Row(Function(0.0, {j: 1.0}), *case.columns[j][:2]) for j in free]
    best: Number = math.inf
    for values in itertools.product(*ranges):
        known = dict(zip(whole, map(Fraction, values), strict=True))
        switched = [row for j, on, row in case.indicators if known[j] == on]
        for choice in _choices(case):
            halves = _halfspaces([*case.rows, *switched, *choice, *bounds], known, free)
            if halves is not None:
                best = min(best, _least(expanded(case.objective, known), halves, free))
    return best


def _choices(case: Case) -> Iterator[list[Row]]:
    """The rows of each way to meet the sets and the semi-continuous columns."""

    def within(j: int, lower: float, upper: float) -> Row:
        return Row(Function(0.0, {j: 1.0}), lower, upper)

    options = [[[within(j, 0, 0)], [within(j, least, math.inf)]] for j, least in case.gaps]
    for width, members in case.sets:
        windows = (members[k : k + width] for k in range(len(members) - width + 1))
        options.append([[within(j, 0, 0) for j in members if j not in w] for w in windows])
    return ([row for rows in choice for row in rows] for choice in itertools.product(*options))


def _halfspaces(
    rows: Sequence[Row], known: Mapping[int, Fraction], free: list[int]
) -> list[Halfspace] | None:
    """None if a row without free columns is broken."""
    halves = []
    for body, lower, upper in rows:
        terms = expanded(body, known)
        assert all(len(columns) < 2 for columns in terms)
        slopes = [terms.get((j,), ZERO) for j in free]
        if not any(slopes):
            if not lower <= terms[()] <= upper:
                return None
            continue
        if upper < math.inf:
            halves.append((slopes, Fraction(upper) - terms[()]))
        if lower > -math.inf:
            halves.append(([-slope for slope in slopes], terms[()] - Fraction(lower)))
    return halves


def _least(objective: Polynomial, halves: list[Halfspace], free: list[int]) -> Number:
    cost = [objective.get((j,), ZERO) for j in free]
    if all(len(columns) < 2 for columns in objective):
        return objective[()] + (linear_minimum(cost, halves) if free else ZERO)
    hessian = [
        [objective.get((min(i, j), max(i, j)), ZERO) * (1 + (i == j)) for j in free] for i in free
    ]
    return objective[()] + _quadratic_minimum(hessian, cost, halves)


def _dot(first: Sequence[Fraction], second: Sequence[Fraction]) -> Fraction:
    return sum((a * b for a, b in zip(first, second, strict=True) if a), ZERO)


def _quadratic_minimum(
    hessian: list[list[Fraction]], cost: list[Fraction], halves: list[Halfspace]
) -> Number:
    """The least of the feasible stationary points of all faces."""
    size, best = len(cost), math.inf
    for count in range(min(size, len(halves)) + 1):
        for active in itertools.combinations(halves, count):
            system = [[*hessian[j], *(a[j] for a, _ in active), -cost[j]] for j in range(size)]
            system += [[*a, *[ZERO] * count, b] for a, b in active]
            if (x := _solved(system)) and all(_dot(a, x[:size]) <= b for a, b in halves):
                slopes = [c + _dot(row, x[:size]) / 2 for c, row in zip(cost, hessian, strict=True)]
                best = min(best, _dot(slopes, x[:size]))
    return best


def _pivot(table: list[list[Fraction]], row: int, column: int) -> None:
    pivot = table[row][column]
    table[row] = line = [entry and entry / pivot for entry in table[row]]
    for i, other in enumerate(table):
        if i != row and (factor := other[column]):
            table[i] = [a - factor * b if b else a for a, b in zip(other, line, strict=True)]


def _solved(system: list[list[Fraction]]) -> list[Fraction] | None:
    """Gauss-Jordan elimination on an augmented matrix; None if it is singular."""
    for k in range(len(system)):
        row = next((i for i in range(k, len(system)) if system[i][k]), None)
        if row is None:
            return None
        system[k], system[row] = system[row], system[k]
        _pivot(system, k, k)
    return [line[-1] for line in system]


def linear_minimum(cost: list[Fraction], halves: list[Halfspace]) -> Number:
    """The least `cost·x`, from the dual: the least `b·y` with `A'y = −cost` and `y ≥ 0`."""
    dual = _standard_minimum(halves, [-c for c in cost])
    if dual == math.inf:
        return -math.inf if _standard_minimum(halves, [ZERO] * len(cost)) == 0 else math.inf
    return -dual


def _standard_minimum(columns: list[Halfspace], sides: list[Fraction]) -> Number:
    """The two-phase simplex method with Bland's rule. Each column comes with its cost."""
    signed = [(1 if side >= 0 else -1, i, side) for i, side in enumerate(sides)]
    table = [[*(sign * a[i] for a, _ in columns), sign * side] for sign, i, side in signed]
    basis = [-1 - i for i in range(len(sides))]  # artificial columns, which never return
    table += [[*(b for _, b in columns), ZERO], [-sum(line) for line in zip(*table, strict=True)]]
    for phase in (-1, -2):
        while entering := [j for j in range(len(columns)) if table[phase][j] < 0]:
            j = entering[0]
            ratios = [
                (line[-1] / line[j], basis[i], i)
                for i, line in enumerate(table[:-2])
                if line[j] > 0 or (line[j] and basis[i] < 0 and phase == -2)
            ]
            if not ratios:
                return -math.inf
            row = min(ratios)[2]
            _pivot(table, row, j)
            basis[row] = j
        if table[-1][-1]:
            return math.inf
    return -table[-2][-1]
