"""Confirm a proof from `quadbnb solve --proof`:  python checker.py INSTANCE.npz PROOF.npz

This file needs only numpy, and may be copied anywhere. It prints the interval that holds the
optimum and exits with 0, or says why the proof is rejected and exits with 1.

A proof is a tree that splits the plans, with multipliers at its nodes. Any multipliers give a valid
bound, so wrong ones can only fail to reach the claim. docs/proofs.md has the format and formulas.

Rounding: a sum of k terms, in any order, errs by less than k·EPS/2 times their absolute values
(Higham 2002, chapter 4). So each term is first *shaved* by that share of the sizes it was made of.
Inputs are limited so that nothing overflows, and the goal is raised by TINY to cover underflow.
"""

import math
import os
import sys
import zipfile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Data = dict[str, Array]
EPS, TINY, LARGEST, INF = 2.0**-52, 1e-290, 1e130, math.inf
MOST_BYTES, MOST_ENTRIES, MOST_STATES = 2**30, 5 * 10**7, 20_000
PROOF_KEYS = """format_version problem bound whole open assignment flow splits certificates numbers
    row_start row_site row_value row_lower row_upper"""
INSTANCE_KEYS = """format_version problem opening_cost service_cost interaction_cost exponent p
    capacity demand preference budget min_open max_open keep forbid today max_distance distances
    distance_unit geographic site_coordinates customer_coordinates site_names customer_names
    site_labels customer_labels pair_sites pair_customers pair_geographic pair_rounded_down
    pair_site pair_customer pair_distance pair_shape pair_weight unserved_cost max_opening_cost
    within share"""
MOST_PAIRS, FARTHEST = 2 * 10**8, 19_000.0
KINDS = ("ufl", "cfl", "pmedian", "balanced", "cover")
NO_ROWS = {f"row_{key}": np.zeros(0) for key in ("site", "value", "lower", "upper")}
NO_ROWS["row_start"] = np.zeros(1)


class Rejected(Exception):
    """The proof does not establish its claim."""


def require(condition: Any, complaint: str) -> None:
    if not condition:
        raise Rejected(complaint)


# Reading.


def load(path: Any, keys: str, most_bytes: float = INF) -> Data:
    """The arrays of an NPZ file. Sizes are checked before anything is unpacked."""
    data = {}
    try:
        with zipfile.ZipFile(path) as archive:
            size, packed = sum(m.file_size for m in archive.infolist()), os.path.getsize(path)
            bomb = most_bytes < INF and size > 2**26 + 20 * packed
            require(size <= most_bytes and not bomb, f"{path} is too large: {size:,} bytes")
            for member in archive.infolist():
                key = member.filename.removesuffix(".npy")
                require(key in keys.split(), f"{path} has the unknown array {key!r:.40}")
                with archive.open(member) as file:
                    require(np.lib.format.read_magic(file) == (1, 0), f"{key} is not NPY 1.0")
                    shape, _, dtype = np.lib.format.read_array_header_1_0(file)
                    require(dtype.kind in "biufU", f"{key} holds neither numbers nor text")
                    stated = math.prod(shape) * max(dtype.itemsize, 1)
                    require(stated <= member.file_size, f"{key} is shorter than its header says")
                    file.seek(0)
                    data[key] = np.lib.format.read_array(file, allow_pickle=False)
    except Rejected:
        raise
    except Exception as error:  # zipfile, zlib and numpy's header parser each have their own
        raise Rejected(f"{path} is damaged, or cannot be read: {error!s:.100}") from None
    return data


def numbers(data: Data, key: str, *shape: int, least: float = -LARGEST, inf: bool = False) -> Array:
    """An array of floats, where -1 in `shape` allows any length and `inf` allows infinity."""
    require(key in data and data[key].dtype.kind in "biuf", f"{key} is missing, or not numbers")
    array = np.asarray(data[key], dtype=float)
    fits = all(wanted in (-1, found) for wanted, found in zip(shape, array.shape, strict=False))
    require(fits and array.ndim == len(shape), f"{key} has the wrong shape, {array.shape}")
    fine = (array >= least) & (array <= LARGEST) & (array > -LARGEST)
    fine |= inf & np.isinf(array) & (array >= least)
    require(fine.all(), f"{key} holds NaN, or a number out of range")
    return array


def whole(array: Array, key: str, least: float, most: float) -> Array:
    fine = (array == np.floor(array)) & (array >= least) & (array <= most)
    require(fine.all(), f"{key} must be whole numbers from {least} to {most}")
    return array.astype(np.int64)


def geodesic(start: Array, ends: Array) -> Array:
    """Kilometres on WGS84 (Vincenty 1975), to a millimetre unless the points are near antipodes."""
    f, b = 1 / 298.257223563, 6356.752314245179
    u, v = (np.arctan((1 - f) * np.tan(np.radians(at[..., 1]))) for at in (start, ends))
    su, cu, sv, cv = np.sin(u), np.cos(u), np.sin(v), np.cos(v)
    turn = east = np.radians(ends[:, 0] - start[0])
    for _ in range(8):
        sin = np.hypot(cv * np.sin(turn), cu * sv - su * cv * np.cos(turn))
        cos = su * sv + cu * cv * np.cos(turn)
        arc, heading = np.arctan2(sin, cos), cu * cv * np.sin(turn) / np.maximum(sin, TINY)
        h = 1 - heading**2
        mid = np.clip(cos - 2 * su * sv / np.maximum(h, TINY), -1, 1)
        c, wave = f / 16 * h * (4 + f * (4 - 3 * h)), cos * (2 * mid**2 - 1)
        turn = east + (1 - c) * f * heading * (arc + c * sin * (mid + c * wave))
    root = np.sqrt(1 + h * (1 / (1 - f) ** 2 - 1))
    k = (root - 1) / (root + 1)
    c = k * (1 - 3 * k * k / 8)
    arc -= c * sin * (mid + c / 4 * (wave - c / 6 * mid * (4 * sin**2 - 3) * (4 * mid**2 - 3)))
    return np.asarray(b * (1 + k * k / 4) / (1 - k) * arc)


class Instance:
    """The numbers of a native file. `cost[site][customer]` is a load for `balanced`."""

    vague: Any = INF
    """For each customer, the cost from which on `cost` is only a lower bound."""
    total: float | None = None
    """For a `cover` with p, the whole demand. The cost is then the demand that is left out."""

    def __init__(self, data: Data) -> None:
        self.kind = kind = str(data.get("problem"))
        require(str(data.get("format_version")) == "1", "the instance's format_version is not 1")
        require(kind in KINDS, f"{kind!r:.40} has no proofs")
        priced = data
        data = self.as_service(data) if kind == "cover" else data
        least = -LARGEST if kind == "pmedian" else 0.0
        if kind == "balanced":
            demand = numbers(data, "demand", -1, least=0)
            self.cost = numbers(data, "preference", len(demand), -1, least=0).T * demand
            self.opening = np.zeros(len(self.cost))
        else:
            self.opening = numbers(data, "opening_cost", -1, least=least)
            data = self.from_pairs(data) if any(key.startswith("pair_") for key in data) else data
            self.cost = numbers(data, "service_cost", len(self.opening), -1, least=least, inf=True)
        self.sites, self.customers = sites, customers = self.cost.shape
        require(self.cost.size, "the instance has no sites, or no customers")
        self.cost = np.where(self.within_reach(data), self.cost, INF)
        self.demand, self.capacity = np.zeros(customers), np.zeros(sites)
        if kind in ("cfl", "balanced"):
            self.demand = numbers(data, "demand", customers, least=0)
            shape = [sites] * np.ndim(data.get("capacity", 0))
            self.capacity += numbers(data, "capacity", *shape, least=1e-100 * (kind == "balanced"))
        self.pairs = np.zeros((0, 0))
        if kind == "pmedian" and "interaction_cost" in data:
            self.pairs = numbers(data, "interaction_cost", sites, sites)

        def setting(key: str, default: float) -> float:
            return float(numbers(data, key)) if key in data else default

        self.exponent = setting("exponent", 2 if kind == "ufl" else 1)
        require(self.exponent in (1, 2), "only the exponents 1 and 2 have proofs")
        self.count = (max(setting("min_open", 1), 1), setting("max_open", sites))
        if kind in ("pmedian", "balanced") or "p" in data:
            most = float(numbers(data, "budget" if kind == "balanced" else "p"))
            self.count = (1 if kind == "balanced" else most, most)
        self.penalty, self.budget = np.full(customers, INF), None
        if "unserved_cost" in data:
            fine = kind == "cfl" or (kind != "balanced" and self.exponent == 1)
            require(fine, "unserved_cost is for cfl, or for linear service costs")
            self.penalty = numbers(data, "unserved_cost", least=0) * self.weights(data, customers)
            self.cost = self.cost if kind == "cfl" else np.minimum(self.cost, self.penalty)
        if "max_opening_cost" in data:
            self.budget = numbers(priced, "opening_cost", sites), setting("max_opening_cost", INF)
        ids = np.ravel(data.get("site_names", np.arange(sites))).astype(str)
        rules = [np.ravel(data.get(key, ids[:0])).astype(str) for key in ("keep", "forbid")]
        known = len(ids) == sites and all(np.isin(rule, ids).all() for rule in rules)
        require(known, "keep or forbid names a site that the instance lacks")
        self.kept, self.forbidden = (np.isin(ids, rule) for rule in rules)

    @staticmethod
    def weights(data: Data, customers: int) -> Array:
        return numbers({"demand": np.ones(customers)} | data, "demand", customers, least=0)

    def as_service(self, data: Data) -> Data:
        """A `cover` as linear costs: nothing where a pair covers, else the demand or infinity."""
        self.opening = opening = numbers(data, "opening_cost", -1, least=0)
        require("share" not in data or numbers(data, "share") == 1, "only a share of 1 has proofs")
        require("within" in data and "unserved_cost" not in data, "these are not a cover's keys")

        def near(key: str) -> Any:
            limited = data | {"max_distance": data[key]}
            if any(key.startswith("pair_") for key in data):
                return self.from_pairs(limited)["service_cost"] < INF
            ends = data.get("distances", np.transpose(data.get("customer_coordinates", ())))
            self.sites, self.customers = len(opening), (0, *np.shape(ends))[-1]
            return self.within_reach(limited)

        covers = near("within")
        demand = self.weights(data, covers.shape[1])
        cost = np.where(covers, 0, demand if "p" in data else np.where(demand > 0, INF, 0))
        cost = np.where(near("max_distance"), cost, INF) if "max_distance" in data else cost
        self.vague, self.total = INF, math.fsum(demand) if "p" in data else None
        opening = 0 * opening if "p" in data else opening + (not opening.any())
        rules = ("p", "keep", "forbid", "site_names", "max_opening_cost")
        kept = {key: data[key] for key in rules if key in data}
        return kept | {"opening_cost": opening, "service_cost": cost}

    def from_pairs(self, data: Data) -> Data:
        """The data with the matrix of costs that its `pair_` keys stand for, within reach."""
        require("service_cost" not in data, "the instance has both service_cost and pairs")
        limit = float(numbers(data, "max_distance", inf=True)) if "max_distance" in data else INF
        listed, sites = "pair_shape" in data, len(self.opening)
        ends = numbers(data, "pair_shape", 2) if listed else numbers(data, "pair_customers", -1, 2)
        count = int(whole(ends, "pair_shape", 1, MOST_PAIRS)[1]) if listed else len(ends)
        require(sites * count <= MOST_PAIRS, f"the instance has more than {MOST_PAIRS:,} pairs")
        weight = numbers(
            {"pair_weight": np.ones(())} | data,
            "pair_weight",
            *[count] * np.ndim(data.get("pair_weight", 1)),
            least=0,
        )
        length, on_earth = np.full((sites, count), INF), np.any(data.get("pair_geographic", False))
        if listed:
            given = numbers(data, "pair_distance", -1, least=0)
            site = whole(numbers(data, "pair_site", len(given)), "pair_site", 0, sites - 1)
            user = whole(numbers(data, "pair_customer", len(given)), "pair_customer", 0, count - 1)
            np.minimum.at(length, (site, user), given)
        for i, at in enumerate(() if listed else numbers(data, "pair_sites", sites, 2)):
            length[i] = (
                np.minimum(geodesic(at, ends), FARTHEST)
                if on_earth
                else np.sqrt(((ends - at) ** 2).sum(axis=1))
            )
        if np.any(data.get("pair_rounded_down", False)):
            np.floor(length, out=length)
        self.vague = np.where(on_earth & (weight > 0), weight * FARTHEST, INF)
        require(
            not (on_earth and 18_000 < limit < 20_100),
            "max_distance is too near to half the earth's girth",
        )
        beyond = (length > limit + 1e-6 * on_earth) | (length == INF)
        length *= weight
        length[beyond] = INF
        return {key: v for key, v in data.items() if key != "max_distance"} | {
            "service_cost": length
        }

    def within_reach(self, data: Data) -> Any:
        limit = float(numbers(data, "max_distance", inf=True)) if "max_distance" in data else INF
        if "distances" in data:
            table = numbers(data, "distances", self.sites, self.customers, least=0, inf=True)
            return (table <= limit) & (table < INF)
        if limit == INF:
            return True
        starts = numbers(data, "site_coordinates", self.sites, 2)
        ends = numbers(data, "customer_coordinates", self.customers, 2)
        if not np.any(data.get("geographic", False)):
            return np.array([np.sqrt(((ends - at) ** 2).sum(axis=1)) <= limit for at in starts])
        require(not 18_000 < limit < 20_100, "max_distance is too near to half the earth's girth")
        return np.array([geodesic(at, ends) <= limit + 1e-6 for at in starts])

    def ceiling(self, share: float) -> float:
        """No plan costs more, so a bound above it leaves none."""
        most, site = int(np.clip(self.count[1], 1, self.sites)), self.opening[:, None]
        if self.pairs.size:
            both = (self.pairs + self.pairs.T) / 4
            others = -np.sort(np.diag([INF] * self.sites) - both)[:, : most - 1]
            site = np.column_stack((site, both.diagonal(), others))
        terms = np.sort((site + share * abs(site)).sum(axis=1))[-most:]
        cost = np.vstack((self.cost, self.penalty)) if self.kind == "cfl" else self.cost
        terms = np.append(terms, cost.max(axis=0, where=cost < INF, initial=-LARGEST))
        terms = self.capacity if self.kind == "balanced" else terms
        return float((terms + share * abs(terms)).sum())

    def value(self, proof: Data, y: Array) -> float:
        """No less than the cost of the proof's plan, which opens the sites `y`."""
        cost, capacity = np.where(self.cost[y] < self.vague, self.cost[y], INF), self.capacity[y]
        if self.kind == "balanced":
            sites = numbers(proof, "assignment", self.customers)
            sites = whole(sites, "assignment", 0, self.sites - 1)
            load = np.bincount(sites, self.cost[sites, np.arange(self.customers)], self.sites)
            fits = y[sites].all() and (load <= self.capacity * (1 + 1.001e-9)).all()
            require(fits, "the plan uses a closed site or an unusable pair, or overfills a site")
            terms = (abs(self.capacity - load) + self.customers * EPS * load) ** 2 / self.capacity
        elif self.kind == "cfl":
            flow = numbers(proof, "flow", *cost.shape, least=0)
            left = np.where(self.penalty < INF, np.maximum(1 - flow.sum(axis=0), 0), 0)
            total = flow.sum(axis=0) + left
            require((abs(total - 1) < 1e-6).all(), "the plan's flows do not sum to one")
            flow, left = flow / total, left + 2 * len(flow) * EPS * (flow.sum(axis=0) < 1)
            fits = (flow @ self.demand <= capacity + 2e-9 * self.demand.sum()).all()
            require(fits, "the plan overfills a site")
            terms = np.where(flow > 0, cost * flow**self.exponent, 0).sum(axis=0)
            terms += np.where(self.penalty < INF, left * self.penalty, 0)
        else:
            terms = cost.min(axis=0) if self.exponent == 1 else 1 / (1 / cost).sum(axis=0)
            terms = np.minimum(terms, self.penalty)
        pairs = self.pairs[y][:, y].ravel() / 2 if self.pairs.size else ()
        terms = np.concatenate((terms, self.opening[y], pairs))
        require(np.isfinite(terms).all(), "the plan needs a pair that cannot be used")
        share = (2 * self.sites + 20) * EPS  # of one term; fsum adds no error but the last digit
        return math.fsum(terms + share * abs(terms))


# Bounds. Most come with `given`: the bound with each free site closed (row 0) and open (row 1).


class Part:
    """The plans within bounds on the columns, and within `ranges` of rows on the open sites."""

    def __init__(self, lower: Array, upper: Array, ranges: dict[int, Any], sites: int) -> None:
        self.lower, self.upper, self.ranges = lower.copy(), upper.copy(), dict(ranges)
        self.opened, self.allowed = self.lower[:sites], self.upper[:sites]  # views, not copies
        self.free = np.zeros(0, np.int64)
        self.fewest = self.most = 0  # of the free sites; `narrow` sets all three


def by_count(value: Array, fewest: int, most: int) -> tuple[float, Array]:
    """The least sum of `fewest` to `most` values; and of those without, and with, each one."""
    order, size = np.argsort(value), len(value)
    ranked = value[order]
    total, wanted = np.append(0, ranked.cumsum()), int((value < 0).sum())
    given = np.full((2, size), INF)
    for t in (0, 1):
        low, high = max(fewest - t, 0), min(most - t, size - 1)
        if low <= high:
            k = np.clip(wanted - (ranked < 0), low, high)
            without = total[k + 1] - ranked - (size + 4) * EPS * abs(ranked)
            given[t, order] = np.where(k <= np.arange(size), total[k], without) + t * ranked
    return total[min(max(wanted, fewest), most)], given


def frontier(weight: Array, cost: Array) -> tuple[Array, Array]:
    """By rising weight, the states that no other beats on both (Nemhauser and Ullmann 1969).

    If they are too many, each run of them is replaced by its least weight and least cost.
    """
    order = np.lexsort((cost, weight))
    weight, cost = weight[order], cost[order]
    kept = np.append(True, cost[1:] < np.minimum.accumulate(cost)[:-1])
    runs = np.arange(0, kept.sum(), 1 + kept.sum() // MOST_STATES)
    return weight[kept][runs], np.minimum.reduceat(cost[kept], runs)


def by_cover(value: Array, size: Array, need: float) -> tuple[float, Array]:
    """As `by_count`, over the choices whose sizes add up to the need."""
    before, after = ([(np.array([need]), np.zeros(1))] for _ in range(2))
    for states, step in ((before, 1), (after, -1)):
        for own, held in zip(value[::step], size[::step], strict=True):
            lack, cost = states[-1]
            lack, cost = np.append(lack, np.maximum(lack - held, 0)), np.append(cost, cost + own)
            states.append(frontier(lack, cost))
    given = np.empty((2, len(value)))
    for i, t in np.ndindex(len(value), 2):
        (lack, cost), (rest_lack, rest_cost) = before[i], after[-2 - i]
        place = np.searchsorted(rest_lack, need - lack + t * size[i], "right")
        given[t, i] = (cost + np.append(INF, rest_cost)[place]).min() + t * value[i]
    return given[:, 0].min(), given


def best_users(w: Array, price: Array, load: float, c: float, room: float, states: int) -> float:
    """A bound on `W²/c − 2W − Σ price` over the sets of users that keep the load W within `room`.

    The heaviest users are decided first, and a state is bounded as if the others could be split.
    The result is exact to 1e-11·c unless more than so many `states` are hopeful at once.
    """
    order = np.argsort(-price / w)
    w, gain = np.append(w[order], 0), np.append((2 * w + price)[order], 0)
    rate = np.append(gain[:-1] / w[:-1], 0)
    worthwhile = np.minimum(rate * c / 2, room)  # up to this load, more of the user pays
    loads, costs, best = np.array([load]), np.array([load * (load / c - 2)]), INF
    for j in np.argsort(-w, kind="stable"):
        added, gained = np.append(0, w[:-1].cumsum()), np.append(0, gain[:-1].cumsum())
        k = np.searchsorted(added[1:] - worthwhile[:-1], -loads, "right")  # so many fit whole
        greedy = costs + added[k] * ((2 * loads + added[k]) / c) - gained[k]
        piece = np.clip(worthwhile[k] - loads - added[k], 0, w[k])
        saved = piece * (rate[k] - (2 * (loads + added[k]) + piece) / c)
        bounds = greedy - np.where(piece > 0, saved, 0)
        best = min(best, greedy.min(), np.sort(bounds)[states:].min(initial=INF))
        loads, costs = (part[bounds < best - 1e-11 * c] for part in (loads, costs))
        if not len(loads):
            break
        fit = loads + w[j] <= room
        taken = (costs + w[j] * ((2 * loads + w[j]) / c) - gain[j])[fit]
        loads, costs = frontier(np.append(loads, loads[fit] + w[j]), np.append(costs, taken))
        w[j] = gain[j] = 0
    return float(best - 1e-11 * c)


def on_sphere(p: Array, e: Array, e_size: Array, ones: float, share: float) -> Array:
    """`[t][i]` bounds `y'py` for binary y with `y[0] = 1`, `y[i] = t`, `ey = 0` and `Σy = ones`.

    With `u = q'y`, the form is `Σ(d + s)u² − s·ones` for any shift s, and `Σ(d + s)u²` is at least
    `2z·u − Σz²/(d + s)` for any z; here `z = αq[0] + βq[i]`. Eigenvalues are not trusted: `leak`
    bounds `|y − qu|`, and `error` what is lost by taking d for `q'pq`.
    """
    left, singular, right = np.linalg.svd(e)
    rank = min(int((singular > 1e-6 * singular[0]).sum()), len(p) - 1)
    d, vectors = np.linalg.eigh(right[rank:] @ p @ right[rank:].T)
    q, w = right[rank:].T @ vectors, right[:rank].T / singular[:rank] @ left[:, :rank].T
    slack = (share + len(e) * EPS) * (1 + abs(q) @ abs(q.T) + abs(w) @ e_size)
    leak = (abs(np.eye(len(p)) - q @ q.T - w @ e) + slack).sum(axis=1).max()
    residual = abs(q.T @ p @ q - np.diag(d)) + 2 * share * (abs(q.T) @ abs(p) @ abs(q))
    error = 3 * leak * abs(p).sum() + 2 * ones * residual.sum(axis=1).max()
    best, t = np.full((2, len(p)), -INF), np.array([[0.0], [1.0]])
    margins = np.append(2.0 ** np.arange(1, -15, -1), 2.0**-14 / 10.0 ** np.arange(1, 7))
    for margin in margins * max(abs(d).max(), 1e-100) if leak < 1e-3 else ():
        shift = margin - d.min()
        inverse = 1 / (d + shift)
        first = inverse @ q[0] ** 2 + 1e-24 / margin
        centre = q @ (inverse * q[0]) / first
        beta = (t - centre) / ((q - centre[:, None] * q[0]) ** 2 @ inverse + 1e-14 / margin)
        alpha = 1 / first - beta * centre
        size = abs(alpha) + abs(beta)
        z = abs(alpha[..., None] * q[0] + beta[..., None] * q) + 4 * EPS * size[..., None]
        bound = 2 * (alpha + beta * t) - (1 + share) * (z * inverse * z).sum(axis=2) - shift * ones
        best = np.fmax(best, bound - 2 * (leak + share) * (size + abs(shift) * ones) - error)
    return best


class Checker:
    """Walks the tree, and shows for each part that no plan in it costs less than the goal."""

    def __init__(self, instance: Instance, proof: Data) -> None:
        self.instance, self.sites = instance, instance.sites
        self.share = share = (2 * instance.sites + instance.customers + 30) * EPS
        self.read_rows(proof)
        self.read_tree(proof)
        self.claim = self.goal = float(numbers(proof, "bound", least=-INF, inf=True))
        cost, opening, pairs = instance.cost, instance.opening, instance.pairs
        self.goal = min(self.goal, instance.ceiling(share))
        both, own = (pairs + pairs.T) / 2, pairs.diagonal() / 2
        if numbers(proof, "whole"):  # with costs rounded down, each plan's cost is whole
            linear = instance.exponent == 1 and instance.kind in ("ufl", "pmedian", "cover")
            require(linear, "bounds are rounded up, but the costs of plans need not be whole")
            cost, opening, pairs = np.floor(cost), np.floor(opening), np.floor(pairs)
            both, own = np.floor((pairs + pairs.T) / 2), np.floor(pairs.diagonal() / 2)
            if abs(self.claim) < 2**50:
                self.goal = min(self.goal, math.ceil(self.claim) - 1)
        self.goal = np.nextafter(float(self.goal), INF) + TINY
        # An open site pays `opening`, and `partner` for each other open site.
        self.cost, self.opening = cost, opening - share * abs(opening)
        self.opening[: len(own)] += own - share * abs(own)
        self.partner = (both - share * abs(both)) / 2 * (1 - np.eye(len(both)))
        self.room = instance.capacity * (1 + 1.0005e-9)
        self.usable = cost <= self.room[:, None] if instance.kind == "balanced" else cost < INF
        reach = self.usable @ instance.demand * (1 + share) * (instance.kind == "cfl")
        self.held = np.minimum(instance.capacity, reach)  # zero, except for `cfl`
        self.due = instance.penalty == INF
        self.need = instance.demand @ self.due * (1 - 2 * share)
        if instance.kind == "cfl":
            self.ranges[-1] = (self.need, INF)

    def read_rows(self, proof: Data) -> None:
        """Rows 0, -1 and -2 are the sites' count, capacity and cost. The proof's own follow."""
        proof = proof if "row_start" in proof else NO_ROWS
        low = numbers(proof, "row_lower", -1, least=-INF, inf=True)
        high = numbers(proof, "row_upper", len(low), least=-INF, inf=True)
        self.row_value = numbers(proof, "row_value", -1)
        site = numbers(proof, "row_site", len(self.row_value))
        self.row_site = whole(site, "row_site", 0, self.sites - 1)
        self.row_start = whole(numbers(proof, "row_start", len(low) + 1), "row_start", 0, len(site))
        self.assumed = (np.flatnonzero((low > -INF) | (high < INF)) + 1).tolist()
        require(len(self.assumed) * self.sites <= MOST_ENTRIES / 10, "too many constraints")
        self.ranges: dict[int, Any] = {k: (low[k - 1], high[k - 1]) for k in self.assumed}
        self.ranges[0] = self.instance.count
        if (budget := self.instance.budget) is not None:  # the instance's own row is no assumption
            self.ranges[-2] = (-INF, budget[1])
            own = [k for k in self.assumed if self.ranges[k] == self.ranges[-2]]
            own = [k for k in own if (self.row(k) == budget[0]).all()]
            self.assumed = [k for k in self.assumed if k not in own]

    def read_tree(self, proof: Data) -> None:
        """Split s makes the nodes 2s + 1 and 2s + 2, so the tree can have no gap and no cycle."""
        self.splits = whole(numbers(proof, "splits", -1, 3), "splits", -(2**52), 2**52)
        parent, places = self.splits[:, 0], np.arange(len(self.splits))
        require(((parent >= 0) & (parent <= 2 * places)).all(), "a split precedes its node")
        self.split_of = np.full(2 * len(places) + 1, -1)
        self.split_of[parent] = places
        require((self.split_of[parent] == places).all(), "a node is split twice")
        self.numbers = numbers(proof, "numbers", -1)
        listed = whole(numbers(proof, "certificates", -1, 3), "certificates", 0, MOST_BYTES)
        node, self.kinds, length = listed.T
        require((node < len(self.split_of)).all(), "a certificate belongs to no node")
        require(length.sum() == len(self.numbers), "the certificates' lengths do not add up")
        self.start, self.order = np.append(0, length.cumsum()), np.argsort(node, kind="stable")
        self.first = np.searchsorted(node[self.order], np.arange(len(self.split_of) + 1))

    def row(self, k: int) -> Array:
        if k == -2 and self.instance.budget is not None:
            return self.instance.budget[0]
        if k <= 0:
            return self.held if k else np.ones(self.sites)
        span, row = slice(*self.row_start[k - 1 : k + 1]), np.zeros(self.sites)
        row[self.row_site[span]] = self.row_value[span]
        return row

    def narrow(self, part: Part) -> bool:
        """Fix the sites that a single row decides. False if the part plainly holds no plan."""
        rows, sides = np.array([*map(self.row, part.ranges)]), np.array([*part.ranges.values()])
        rows, sides = np.vstack((rows, -rows)), np.append(sides[:, 1], -sides[:, 0])
        first, last = part.lower[self.sites :], part.upper[self.sites :]
        if (part.lower > part.upper).any() or (sides == -INF).any():
            return False
        part.opened[first[first == last]] = 1
        while (part.opened <= part.allowed).all():
            part.free = free = np.flatnonzero(part.opened < part.allowed)
            spare = (
                sides - rows @ part.opened + self.share * (abs(rows) @ part.allowed + abs(sides))
            )
            terms = rows[:, free]
            forced = abs(terms) > np.maximum(spare - np.minimum(terms, 0).sum(axis=1), 0)[:, None]
            if not forced.any():
                least = np.column_stack((0 * rows[:, 0], np.sort(terms))).cumsum(axis=1)
                counts = np.flatnonzero((least <= spare[:, None]).all(axis=0))
                part.fewest, part.most = counts.min(initial=len(free)), counts.max(initial=0)
                return len(counts) > 0 and bool(
                    np.all(self.choices(part)[0].any(0), where=self.due)
                )
            part.allowed[free[(forced & (terms > 0)).any(axis=0)]] = 0
            part.opened[free[(forced & (terms < 0)).any(axis=0)]] = 1
        return False

    def choices(self, part: Part) -> tuple[Array, Array]:
        """The pairs that the allowed sites can still use, and the loads that are settled."""
        sites, load = np.flatnonzero(part.allowed), np.zeros(self.sites)
        if self.instance.kind != "balanced":
            return self.usable[sites], load
        first, last = part.lower[self.sites :], part.upper[self.sites :]
        fixed = first == last
        load += np.bincount(first[fixed], self.cost[first[fixed], fixed], self.sites)
        fits = np.where(fixed, 0, self.cost[sites]) + load[sites, None] <= self.room[sites, None]
        return fits & (first <= sites[:, None]) & (sites[:, None] <= last), load

    def balanced(self, part: Part, price: Array, pulls: Array) -> tuple[float, Array]:
        """Each site takes the users whom it likes best at these prices."""
        capacity, unsettled = self.instance.capacity, (part.lower < part.upper)[self.sites :]
        (pairs, load), price = self.choices(part), price * unsettled
        pulls = np.append(pulls[0] + capacity.sum() * (1 - self.share), pulls[1:])
        for states in (0, MOST_STATES // 3):  # the quick bound may be enough
            value = -8 * self.share * capacity
            for i, users in zip(np.flatnonzero(part.allowed), pairs & unsettled, strict=True):
                w, paid = self.cost[i, users], price[users]
                worth = w * (2 - w / capacity[i]) + paid > 0
                w, paid = w[worth], paid[worth]
                value[i] += best_users(w, paid, load[i], capacity[i], self.room[i], states)
                value[i] -= 2 * self.share * abs(paid).sum()
            if (found := self.choose(part, price, value, pulls))[0] >= self.goal:
                break
        return found

    def priced(self, part: Part, price: Array, rent: Array, pulls: Array) -> tuple[float, Array]:
        """Customers pay prices for service, so that each site has a value of its own."""
        instance, share, free = self.instance, self.share, part.free
        if instance.kind == "balanced":
            return self.balanced(part, price, pulls)
        sites, value = np.flatnonzero(part.allowed), self.opening.copy()
        q, margin = self.cost[sites], price
        if instance.kind == "cfl":
            price = np.minimum(price, instance.penalty)
            margin = price + share * abs(price) - (1 - share) * rent[sites, None] * instance.demand
        gain = np.maximum(margin - q, 0)
        if instance.exponent == 2:
            gain = np.where((margin > 0) & (margin < 2 * q), margin * (margin / (4 * q)), gain)
        value[sites] -= (1 + share) * (gain.sum(axis=1) + (rent * self.held)[sites])
        if self.partner.size:  # each site pays at least its cheapest partners (Gilmore 1962)
            partners = np.where(np.arange(self.sites)[:, None] == free, INF, self.partner[:, free])
            taken = np.arange(len(free)) < (part.most - 1 + part.opened)[:, None]
            value += self.partner @ part.opened + np.sort(partners).sum(axis=1, where=taken)
        return self.choose(part, price, value, pulls)

    def choose(self, part: Part, price: Array, value: Array, pulls: Array) -> tuple[float, Array]:
        """The prices, and the least value of any choice of sites."""
        value, free = value + pulls[1:], part.free
        constant = pulls[0] + (price - self.share * abs(price)).sum() + value[part.opened > 0].sum()
        bound, given = by_count(value[free], part.fewest, part.most)
        if constant + bound < self.goal and len(set(self.held[free])) > 1:
            need = max(self.need - self.held @ part.opened, 0)
            covered = by_cover(value[free], self.held[free], need)
            bound, given = max(bound, covered[0]), np.maximum(given, covered[1])
        return constant + bound, constant + given

    def lifted(self, part: Part, take: Any, pulls: Array) -> tuple[float, Array]:
        """For `pmedian`: a quadratic form in `y = (1, free sites)` that no plan's cost is below."""
        state, share = whole(take(self.sites), "a certificate's states", 0, 2), self.share
        opened, free = state == 1, np.flatnonzero(state == 2)
        size, p = len(free) + 1, self.instance.count[0] - opened.sum()
        level, curved = take(self.instance.customers, size - 1), take(size, size)
        triples = take(-1, 9)
        if not 0 < p < size or (part.opened < opened).any() or part.allowed[state == 0].any():
            return -INF, np.full((2, len(part.free)), -INF)  # it speaks of other plans
        cost = np.minimum(self.cost[free], self.cost[opened].min(axis=0, initial=INF))
        saving = np.array([np.maximum(level - row[:, None], 0).sum(axis=0) for row in cost])
        partner = self.partner if self.partner.size else np.zeros((self.sites, self.sites))
        single, curved = self.opening + pulls[1:], (curved + curved.T) / 2
        form = -curved - share * abs(curved)
        form[0, 0] += pulls[0] + (single + partner @ opened)[opened].sum()
        levels = (level - share * abs(level)).sum(axis=0)
        form[0, 1:] += (single + 2 * partner @ opened)[free] + levels / p
        form[1:, 1:] += partner[free][:, free] - (1 + share) * saving / p
        # Any function of three variables, less its maximum, may be added.
        at, terms = whole(triples[:, :3], "a certificate's triples", 1, size - 1), triples[:, 3:]
        i, j = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]
        corners, wider = np.array([*np.ndindex(2, 2, 2)]), share + 6 * len(at) * EPS
        form[0, 0] -= (1 + wider) * (terms @ (corners[:, i] * corners[:, j]).T).max(axis=1).sum()
        added = np.zeros_like(form)
        np.add.at(added, (at[:, i], at[:, j]), terms - wider * abs(terms))
        form += added
        # That is the cost less `curved`. Bound it term by term, and `curved` on the sphere.
        pairs, own = np.triu(form + form.T, 1)[1:, 1:], (form.diagonal() + form[0] + form[:, 0])[1:]
        flat = form[0, 0] + np.minimum(own, 0).sum() + np.minimum(pairs, 0).sum(axis=1).sum()
        partners = np.maximum(own, 0) + np.maximum(pairs + pairs.T, 0) + np.diag([INF] * len(own))
        extra = np.maximum(own, 0) + np.sort(partners)[:, : int(p) - 1].sum(axis=1)
        equal = [(self.row(k), low) for k, (low, high) in part.ranges.items() if low == high]
        e = np.array([[a @ opened - side, *a[free]] for a, side in equal])
        e_size = np.array([[abs(a) @ opened + abs(side), *abs(a[free])] for a, side in equal])
        scale = abs(e[:, 1:]).max(axis=1, keepdims=True)
        scale[scale <= 1e-6 * e_size[:, :1]] = INF
        sphere = on_sphere(curved, e / scale, e_size / scale, p + 1, share) + flat
        sphere[1, 1:] += (1 - share) * extra
        decided = np.append(True, (part.opened == part.allowed)[free])
        bounds = sphere[np.append(1, part.opened[free]), np.arange(size)]
        return bounds[decided].max(), sphere[:, 1 + np.searchsorted(free, part.free)]

    def bound(self, part: Part, certificate: int) -> tuple[float, Array]:
        """Read a certificate, which starts with its multipliers of rows, and apply it."""
        rest = self.numbers[self.start[certificate] : self.start[certificate + 1]]

        def take(*shape: int) -> Array:
            nonlocal rest
            size = math.prod(shape) if shape[0] >= 0 else len(rest) - len(rest) % shape[1]
            require(size <= len(rest), f"certificate {certificate} is too short")
            taken, rest = rest[:size], rest[size:]
            return taken.reshape(shape)

        pulled = take(int(whole(take(1), "a certificate's count of rows", 0, MOST_BYTES)[0]), 2)
        rows = whole(pulled[:, 0], "a certificate's rows", 0, len(self.row_start) - 1)
        pulls = np.zeros(1 + self.sites)  # a constant, and a term for each site
        for k, pull in zip(rows.tolist(), pulled[:, 1].tolist(), strict=True):
            if abs(side := part.ranges.get(k, (INF, INF))[pull > 0]) < INF:
                terms = pull * np.append(-side, self.row(k))
                pulls += terms - (self.share + len(rows) * EPS) * abs(terms)
        if self.kinds[certificate] == 1 and self.instance.kind == "pmedian":
            return self.lifted(part, take, pulls)
        price = take(self.instance.customers)
        rent = take(self.sites) if self.instance.kind == "cfl" else np.zeros(self.sites)
        fine = self.kinds[certificate] == 0 and not len(rest) and rent.min() >= 0
        require(fine, f"certificate {certificate} has the wrong kind or length, or a rent below 0")
        return self.priced(part, price, rent, pulls)

    def settles(self, node: int, part: Part) -> bool:
        """Whether the node's certificates leave no plan below the goal. They narrow the part."""
        for certificate in self.order[self.first[node] : self.first[node + 1]]:
            if not self.narrow(part):
                return True
            bound, given = self.bound(part, certificate)
            if bound >= self.goal:
                return True
            part.opened[part.free[given[0] >= self.goal]] = 1
            part.allowed[part.free[given[1] >= self.goal]] = 0
        if not self.narrow(part):
            return True
        if self.split_of[node] >= 0:
            return False
        q = self.cost[part.allowed > 0]  # at last, the prices that hold if all these sites open
        price = q.min(axis=0) if self.instance.exponent == 1 else 2 / (1 / q).sum(axis=0)
        if self.instance.kind == "balanced":  # these serve once every user is settled
            price = np.full_like(price, -2 * self.room.max())
        bound = self.priced(part, price, np.zeros(self.sites), np.zeros(1 + self.sites))[0]
        require(bound >= self.goal, f"node {node} is not shown to reach the bound {self.claim!r}")
        return True

    def children(self, part: Part, target: int, most: int) -> list[Part]:
        """The plans in which a column, or a row of whole numbers, is at most `most`; the others."""
        down, up = (Part(part.lower, part.upper, part.ranges, self.sites) for _ in range(2))
        require(-len(self.row_start) <= target < len(part.lower), "a split has no such target")
        if target >= 0:
            down.upper[target] = min(part.upper[target], most)
            up.lower[target] = max(part.lower[target], most + 1)
        else:
            whole(self.row(k := -1 - target), "the terms of a row that is split", -(2**52), 2**52)
            low, high = part.ranges.get(k, (-INF, INF))
            down.ranges[k], up.ranges[k] = (low, min(high, most)), (max(low, most + 1), high)
        return [down, up]

    def walk(self) -> None:
        instance = self.instance
        users = instance.customers * (instance.kind == "balanced")  # each has its site as a column
        lower = np.append(instance.kept, np.zeros(users, np.int64))
        upper = np.append(~instance.forbidden, np.full(users, self.sites - 1))
        evident = self.claim == -INF or (self.claim <= 0 and instance.kind != "pmedian")
        stack = [] if evident else [(0, Part(lower, upper, self.ranges, self.sites))]
        while stack:
            node, part = stack.pop()
            require(len(stack) * (len(lower) + 99 * len(part.ranges)) < MOST_ENTRIES, "too deep")
            if not self.settles(node, part):
                split = int(self.split_of[node])
                stack += enumerate(self.children(part, *self.splits[split, 1:]), 2 * split + 1)

    def upper_bound(self, proof: Data) -> float:
        if "open" not in proof:
            return INF
        y = np.zeros(self.sites, bool)
        y[whole(numbers(proof, "open", -1), "open", 0, self.sites - 1)] = True
        fine = y.any() and y[self.instance.kept].all() and not y[self.instance.forbidden].any()
        for k, (low, high) in self.ranges.items():
            terms = self.row(k)[y]
            fine &= (
                k == -1 or max(low - terms.sum(), terms.sum() - high) <= 3e-12 * abs(terms).sum()
            )
        require(fine, "the plan breaks keep, forbid, the count of open sites or a constraint")
        return self.instance.value(proof, y)

    def constraint(self, k: int) -> str:
        row, (low, high) = self.row(k), self.ranges[k]
        terms = " ".join(f"{row[i]:+} open[{i}]" for i in np.flatnonzero(row))
        return f"{low} <= {terms or 0} <= {high}"


class Verdict(NamedTuple):
    """The optimum lies in [lower, upper] among the plans that meet the constraints."""

    lower: float
    upper: float
    constraints: tuple[str, ...]

    def __str__(self) -> str:
        text = f"the optimum lies in [{self.lower!r}, {self.upper!r}]"
        text = "infeasible: there is no plan" if self.lower == INF or self.upper == -INF else text
        text += ", ONLY under these constraints, which the proof states:" * bool(self.constraints)
        return "\n  ".join((f"confirmed: {text}", *self.constraints))


def confirm(data: Data, path: Any) -> Verdict:
    """Check the proof in a file against an instance's arrays. Raises Rejected."""
    proof = load(path, PROOF_KEYS, MOST_BYTES)
    require(numbers(proof, "format_version") == 1, "the proof's format_version is not 1")
    with np.errstate(all="ignore"):
        instance = Instance(data)
        require(str(proof.get("problem")) == instance.kind, f"it is no proof for {instance.kind}")
        checker = Checker(instance, proof)
        upper = checker.upper_bound(proof)
        require(checker.claim <= upper, f"its own plan costs {upper!r}, less than its bound")
        try:
            checker.walk()
        except np.linalg.LinAlgError as error:
            raise Rejected(f"a certificate's matrix is unusable: {error}") from None
    lower, total = checker.claim, instance.total
    if total is not None:  # of the demand that is covered
        lower, upper = total * (1 - 2 * EPS) - upper, total * (1 + 2 * EPS) - lower
    return Verdict(lower, upper, tuple(map(checker.constraint, checker.assumed)))


def main(arguments: list[str]) -> int:
    try:
        require(len(arguments) == 2, "usage: python checker.py INSTANCE.npz PROOF.npz")
        print(confirm(load(arguments[0], INSTANCE_KEYS), arguments[1]))
    except (Rejected, MemoryError) as error:
        print(f"rejected: {str(error) or 'it does not fit in memory'}")
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
