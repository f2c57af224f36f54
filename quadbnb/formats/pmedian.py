"""OR-Library p-median graphs, and square UflLib files as Pereira and Cunha use them."""

from typing import Any

import numpy as np

from bnb.common import Floats, InputError
from bnb.problems.pmedian import PMedian
from quadbnb.formats import location, tsplib
from quadbnb.formats.location import is_ufllib, parse_ufllib
from quadbnb.formats.text import check_items
from quadbnb.formats.tokens import Tokens

_PLACES = ("site_coordinates", "customer_coordinates")


def matches(text: str, settings: dict[str, Any]) -> bool:
    """A graph is `vertices edges p` on a line, followed by that many edges."""
    if tsplib.is_tsplib(text):
        return True
    if is_ufllib(text):
        return not location.matches(text, settings)
    header = text.lstrip().partition("\n")[0].split()
    if len(header) != 3 or not all(word.isdecimal() and len(word) < 16 for word in header):
        return False
    return len(text.split()) == 3 + 3 * int(header[1])


def parse(text: str, settings: dict[str, Any]) -> PMedian:
    if tsplib.is_tsplib(text):
        return tsplib.parse(text, settings)
    first = settings.pop("first", None)
    if is_ufllib(text):
        opening, cost = parse_ufllib(text)
        if cost.shape[0] != cost.shape[1]:
            raise InputError(
                "as pmedian the sites must be the customers, but the file has "
                f"{cost.shape[0]} sites and {cost.shape[1]} customers"
            )
        if "p" not in settings:
            raise InputError("the file does not say how many sites to open: add --set p=NUMBER")
        return PMedian(settings.pop("p"), opening, cost, cost, first=first)
    tokens = Tokens(text)
    vertices = tokens.whole("the number of vertices")
    edges = tokens.whole("the number of edges", least=0)
    p = tokens.whole("p")
    distance = _distances(tokens, vertices, edges)
    return PMedian(settings.pop("p", p), np.zeros(vertices), distance, first=first)


def parse_distances(text: str, problem_type: Any, settings: dict[str, Any]) -> Any:
    """Another problem on a file's distances. It takes a graph's p, unless it is given a share."""
    own = {key: settings.pop(key) for key in problem_type.settings if key in settings}
    is_graph = not (tsplib.is_tsplib(text) or is_ufllib(text))
    median = parse(text, settings | ({} if is_graph else {"p": 1}))
    settings.pop("first", None)
    own = {"p": median.p} | own if is_graph and "share" not in own else own
    places = {key: median.to_data().get(key) for key in _PLACES}
    return problem_type.from_data({"distances": median.service_cost, **places, **own})


def _distances(tokens: Tokens, vertices: int, edges: int) -> Floats:
    """Shortest paths over the edges `i j cost`. Of a repeated edge the last counts."""
    from scipy.sparse import csgraph, csr_array

    start = tokens.position
    table = tokens.numbers(3 * edges, "the list of edges").reshape(edges, 3)
    tokens.finish()
    wrong = (table != np.rint(table)) | (table < 1) | (table > vertices)
    wrong[:, 2] = table[:, 2] < 0
    if wrong.any():
        at = int(wrong.argmax())
        cause = "is a negative cost" if at % 3 == 2 else f"is not a vertex from 1 to {vertices}"
        raise tokens.error(f"{table.flat[at]:g} {cause}", start + at)
    if edges < vertices - 1:
        raise InputError(f"{edges:,} edges cannot connect {vertices:,} vertices")
    check_items(vertices * vertices, "the table of distances")
    ends = np.sort(table[::-1, :2], axis=1).astype(np.int32) - 1
    ends, last = np.unique(ends, axis=0, return_index=True)
    graph = csr_array((table[::-1, 2][last], (ends[:, 0], ends[:, 1])), (vertices, vertices))
    distance: Floats = csgraph.dijkstra(graph, directed=False)
    if np.isinf(distance[0]).any():
        raise InputError(f"no path joins vertex 1 and vertex {int(distance[0].argmax()) + 1}")
    return distance
