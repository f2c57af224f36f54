"""One call of SCS."""

import contextlib
import io
import math
from typing import Any, NamedTuple

import numpy as np
import scs

from bnb.common import Floats
from bnb.limits import Deadline


class Answer(NamedTuple):
    x: Floats
    y: Floats
    s: Floats
    solved: bool
    infeasible: bool
    """Whether SCS believes so; `y` is then its certificate."""
    iterations: int
    scale: float


def solve_conic(
    data: dict[str, Any],
    cone: dict[str, Any],
    start: Answer | None,
    deadline: Deadline,
    **settings: Any,
) -> Answer:
    """Whatever is not finite in SCS's answer comes back as zero."""
    if math.isfinite(deadline.remaining()):
        settings["time_limit_secs"] = max(deadline.remaining(), 1e-3)
    warm = {} if start is None else {"x": start.x, "y": start.y, "s": start.s}
    if start is not None:
        settings["scale"] = start.scale
    with contextlib.redirect_stdout(io.StringIO()):  # SCS prints its failures even when silent
        found = scs.SCS(data, cone, verbose=False, **settings).solve(bool(warm), **warm)
    info = found["info"]
    status = info["status_val"]
    deadline.interrupted |= status == scs.SIGINT
    x, y, s = (np.where(np.abs(found[key]) < 1e50, found[key], 0.0) for key in "xys")
    infeasible = status in (scs.INFEASIBLE, scs.INFEASIBLE_INACCURATE)
    return Answer(x, y, s, status == scs.SOLVED, infeasible, max(info["iter"], 1), info["scale"])
