"""A self-contained HTML page of cards, with nothing to fetch."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Iterable
from importlib import resources
from typing import TYPE_CHECKING

from quadbnb.reports.style import rendered
from quadbnb.reports.tables import Table, as_html
from quadbnb.versions import VERSION

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def card(title: str, body: str, classes: str = "") -> str:
    return f'<section class="{classes}"><h2>{as_html(title)}</h2>\n{body}</section>\n'


def table_card(table: Table, wide: bool = False) -> str:
    return card(table.title, table.html(), "wide" * wide)


def facts_card(title: str, facts: Iterable[tuple[str, str]], wide: bool = False) -> str:
    return table_card(Table(title, ("", ""), list(facts), labels=2), wide)


def figure_card(title: str, figure: Figure, wide: bool = False) -> str:
    data = base64.b64encode(rendered(figure, "svg")).decode()
    image = f'<img alt="{as_html(title)}" src="data:image/svg+xml;base64,{data}">'
    return card(title, image, "wide" * wide)


def list_card(title: str, lines: Iterable[str], alarm: bool = False) -> str:
    """Nothing, if there are no lines."""
    items = "".join(f"<li>{as_html(line)}</li>" for line in lines)
    return card(title, f"<ul>{items}</ul>", "wide alarm" if alarm else "wide") if items else ""


def tiles(figures: Iterable[tuple[str, ...]], lead: bool = False) -> str:
    """A row of figures, each under its label and above any remarks. The first may `lead`."""

    def tile(label: str, figure: str, *remarks: str) -> str:
        below = "".join(f"<dd class=note>{as_html(remark)}</dd>" for remark in remarks)
        return f"<div><dt>{as_html(label)}</dt><dd>{as_html(figure)}</dd>{below}</div>"

    return f'<dl class="wide{" lead" * lead}">{"".join(tile(*each) for each in figures)}</dl>\n'


def heading(title: str) -> str:
    return f'<h2 class="wide part">{as_html(title)}</h2>\n'


def _resource(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def page(title: str, subtitle: str, cards: Iterable[str], with_map: bool = False) -> str:
    """The map's script is the only one that the page's policy lets run."""
    css, policy, script = _resource("page.css"), _POLICY, ""
    if with_map:
        code = _resource("atlas.js")
        digest = base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()
        policy += f"; script-src 'sha256-{digest}'"
        script = f"<script>{code}</script>\n"
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="generator" content="quadbnb {VERSION}">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>{as_html(title)}</title>
<style>{css}</style>
</head>
<body>
<header><h1>{as_html(title)}</h1><p class=note>{as_html(subtitle)}</p></header>
<main>
{"".join(cards)}</main>
{script}</body>
</html>
"""
