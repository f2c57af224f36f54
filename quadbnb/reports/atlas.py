"""The map of a report: inline SVG, which `atlas.js` lets the reader zoom, drag and point at."""

import math

import numpy as np

from bnb.common import Floats
from bnb.problems.location import LocationProblem
from quadbnb.planning import wording
from quadbnb.planning.plan import Plan, called
from quadbnb.reports import style
from quadbnb.reports.places import MOST_NAMES, places_of, tints_of
from quadbnb.reports.tables import as_html

WIDTH, HEIGHTS, MARGIN = 1000, (380, 680), 36
KM_PER_DEGREE = 111.2
MOST_NAMED_CUSTOMERS = 20_000
"""More than this are drawn without their names and lines, which keeps the page small and quick."""


def map_html(problem: LocationProblem, plan: Plan | None) -> str:
    sites, customers = places_of(problem)
    points, height, per_unit = _projected(np.concatenate((sites, customers)), problem.geographic)
    at = [f"{x:.2f} {y:.2f}" for x, y in points.tolist()]
    at_site, at_customer = at[: len(sites)], at[len(sites) :]
    plan = plan if len(sites) else None
    is_open = np.zeros(len(sites), dtype=bool) if plan is None else plan.is_open
    tints = tints_of(points[: len(sites)], np.flatnonzero(is_open))
    changes = plan.changes() if plan and problem.today is not None else [None] * len(sites)
    dot = float(np.clip(150 / math.sqrt(len(at)), 3.5, 8))
    square = float(np.clip(110 / math.sqrt(is_open.sum() + 1), 5, 14))

    colours = np.full(len(customers), style.GREY) if plan is None else tints[plan.serving]
    left_out = np.zeros(len(customers), bool) if plan is None else plan.unserved == 1
    colours = np.where(left_out, style.INK, colours) if len(customers) else colours
    links, dots = [], []
    about = _about_customers(problem, plan) if 0 < len(customers) <= MOST_NAMED_CUSTOMERS else None
    for colour in np.unique(colours[: len(customers)]).tolist():
        group = np.flatnonzero(colours == colour).tolist()
        if plan is not None and about is not None and colour != style.INK:
            lines = "".join(f"M{at_customer[k]}L{at_site[plan.serving[k]]}" for k in group)
            links.append(f'<path class=links stroke="{colour}" d="{lines}"/>')
        if about is None:
            spots = "".join(f"M{at_customer[k]}h0" for k in group)
            marks = f'<path style="stroke-linecap:square" d="{spots}"/>'
        else:
            marks = "".join(_mark(at_customer[k], about[k]) for k in group)
        dots.append(f'<g stroke="{colour}" stroke-width="{dot:.1f}">{marks}</g>')
        if colour == style.INK:  # as rings
            holes = "".join(f"M{at_customer[k]}h0" for k in group)
            look = f'stroke="white" stroke-width="{0.55 * dot:.1f}" pointer-events="none"'
            dots.append(f'<path {look} d="{holes}"/>')

    closed, opened, names = list[str](), list[str](), list[str]()
    for site, text in enumerate(_about_sites(problem, plan) if len(sites) else ()):
        change, chosen = changes[site], bool(is_open[site])
        size = square if chosen or change else dot + 1
        layers = [(style.INK, size + 2), (tints[site], size - 1)]
        if not chosen:
            layers = [
                (style.RED if change else style.GREY, size + 2 * bool(change)),
                ("white", size - 2),
            ]
        if change == "opens":
            layers = [(style.GREEN, size + 10), ("white", size + 5), *layers]
        paths = "".join(
            f'<path stroke="{c}" stroke-width="{w:.1f}" d="M{at_site[site]}h0"/>' for c, w in layers
        )
        (opened if chosen or change else closed).append(f"<g><title>{text}</title>{paths}</g>")
        if chosen or change:
            label = problem.site_labels[site] if problem.site_labels else ""
            label = label or called(problem, "site", site)
            names.append(
                f'<g transform="translate({at_site[site]})">'
                f'<text x="{square / 2 + 7:.0f}" y="4">{as_html(label[:30])}</text></g>'
            )

    unit = "km" if problem.geographic or problem.distance_unit == "km" else "units"
    bar = _round_length(WIDTH / 6 * per_unit)
    return f"""<div class=map data-scale="{per_unit:.6g}" data-unit="{unit}">
<svg viewBox="0 0 {WIDTH} {height}" role=img aria-label="Map of sites and customers">
{"".join(links)}<g class=sites>{"".join(closed)}</g><g class=customers>{"".join(dots)}</g>
<g class=sites>{"".join(opened)}</g>
<g class="names{" crowded" * (len(names) > MOST_NAMES)}">{"".join(names)}</g></svg>
<div class=scale style="width:{100 * bar / per_unit / WIDTH:.3f}%">{bar:g} {unit}</div>
<div class=zoom hidden><button title="Zoom in">+</button><button title="Zoom out">−</button>\
<button title="Show everything">⌂</button></div><div class=tip hidden></div></div>
<p class="note legend">{_legend(plan, int(is_open.sum()), len(sites), len(customers), changes)}</p>
"""


def _projected(places: Floats, geographic: bool) -> tuple[Floats, int, float]:
    """The places in the picture, its height, and the km (or units) that one of its units is."""
    low, high = places.min(axis=0), places.max(axis=0)
    centre, stretch = (low + high) / 2, np.array([1.0, -1.0])
    if geographic:
        stretch *= KM_PER_DEGREE * np.array([math.cos(math.radians(min(abs(centre[1]), 85))), 1])
    extent = np.abs((high - low) * stretch)
    per_unit = float(max(extent / (np.array([WIDTH - 120, HEIGHTS[1]]) - 2 * MARGIN))) or 1.0
    height = int(np.clip(extent[1] / per_unit + 2 * MARGIN, *HEIGHTS))
    return (places - centre) * stretch / per_unit + (WIDTH / 2, height / 2), height, per_unit


def _round_length(most: float) -> float:
    power = 10.0 ** math.floor(math.log10(most))
    return max(step * power for step in (1, 2, 5) if step == 1 or step * power <= most)


def _mark(place: str, text: str) -> str:
    return f'<path d="M{place}h0"><title>{text}</title></path>'


def _about_customers(problem: LocationProblem, plan: Plan | None) -> list[str]:
    texts = []
    for customer in range(problem.customers):
        lines = [f"Customer {called(problem, 'customer', customer)}"]
        if plan is not None:
            lines += [f"Demand {wording.amount(plan.demand[customer])}"] * plan.has_demand
            lines += [wording.left_out(plan)] * bool(plan.unserved[customer] == 1)
        if plan is not None and (pair := plan.main[customer]) >= 0:
            site, share = called(problem, "site", plan.serving[customer]), plan.pairs.share[pair]
            verb = "Nearest is" if plan.unserved[customer] == 1 else "Served by"
            lines.append(f"{verb} {site}" + f" for {share:.0%}" * bool(share < 1))
            if plan.distance is not None:
                lines.append(f"Distance {wording.length(problem, plan.distance[pair])}")
        texts.append("\n".join(map(as_html, lines)))
    return texts


def _about_sites(problem: LocationProblem, plan: Plan | None) -> list[str]:
    texts, table = [], {} if plan is None else plan.sites()
    for site in range(problem.sites):
        lines = [f"Site {called(problem, 'site', site)}"]
        row = {key: column[site] for key, column in table.items()}
        if row:
            lines.append((row.get("change") or ("open" if row["open"] else "closed")).capitalize())
        if row.get("open"):
            lines.append(f"Customers {row['customers']:,}")
            lines.append(f"Demand served {wording.amount(row['demand_served'])}")
        texts.append("\n".join(map(as_html, lines)))
    return texts


def _legend(plan: Plan | None, opened: int, sites: int, customers: int, changes: list) -> str:
    counts = {
        "open": ("open site", opened),
        "closed": ("closed site" if plan else "site", sites - opened),
        "opens": ("to open", changes.count("opens")),
        "closes": ("to close", changes.count("closes")),
        "customer": ("customer", customers),
    }
    if plan is not None and customers:
        counts["unserved"] = wording.left_out(plan).lower(), int((plan.unserved == 1).sum())
    keys = (f"<span><i class={k}></i>{text} ({n:,})</span>" for k, (text, n) in counts.items() if n)
    split = " A line goes to the site that serves most of a customer." * bool(
        plan and plan.is_split
    )
    use = (
        "Point at a place for its name. Drag to move; zoom with the buttons or Ctrl and the wheel."
    )
    return f"{''.join(keys)}<span>{use}{split}</span>"
