"""The methods: which programs are solved, and at which points each is aimed.

Infeasible points would draw the aim to themselves. LPs and the SDP's own certificates find them,
and the SDP is aimed at those that are left.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from bnb.common import Floats, InputError
from relaxations.sensitivity.continuous import Continuous
from relaxations.sensitivity.envelope import Box, Envelope, Piece
from relaxations.sensitivity.parametric import Parametric
from relaxations.sensitivity.products import Strength
from relaxations.sensitivity.semidefinite import AimedSdp, Effort
from relaxations.sensitivity.standard import StandardForm

MOST_VARIABLES = 300
"""In an SDP, varying sides included. SCS's work on each iteration grows with the cube of this."""
MOST_ROWS = 3000
MOST_ENTRIES = 100_000
SCREENED_POINTS = 200
"""So many points at most get an LP of their own to see whether they are feasible."""
ATTEMPTS = 6
"""An SDP that refutes some of its points is solved again without them, so often at most."""


def split(points: Floats, count: int) -> list[Floats]:
    """At most `count` groups, of about equal size, by cutting across the side with most values."""
    if not len(points) or not count:
        return []
    axes = [np.unique(column) for column in points.T]
    axis = max(range(len(axes)), key=lambda k: len(axes[k]))
    values = axes[axis]
    if count == 1 or len(values) == 1:
        return [points]
    cut = min(max(round(len(values) * (count // 2) / count), 1), len(values) - 1)
    below = points[:, axis] < values[cut]
    first = split(points[below], min(max(round(count * below.mean()), 1), count - 1))
    return first + split(points[~below], count - len(first))


class Aiming:
    """Collects pieces in `envelope`, for a range that `points` stand for."""

    def __init__(self, model: Parametric, sides: Box, points: Floats, effort: Effort) -> None:
        self._model, self._points, self._effort = model, points, effort
        self.envelope = Envelope(model.loosening)
        self.notes: list[str] = []
        sides = Box.around(np.vstack([*sides, model.own]))
        self._form: StandardForm | None = None
        if (found := model.domain_for(sides)) is None:
            self.envelope.pieces.append(Piece.refuting(sides))
            return
        self._domain, valid = found
        self._form = StandardForm(model, self._domain, sides, valid)
        if np.isfinite(valid).any():
            self.notes.append(
                "the varying rows bound some variables, so the function gives no bound past "
                "the looser end of the range"
            )

    def tasks(self, method: str, parts: int) -> Iterator[tuple[str, Callable[[], None]]]:
        """The method's steps with their names, the most useful first. Do each before the next."""
        if (form := self._form) is None:
            return
        relaxation = Continuous(form)
        yield "feasibility", partial(self._screen, relaxation)
        own, points = self._model.own[None], self._open(self._points)
        if not len(points):
            return
        if not len(self._open(own)):
            own = points[[np.abs((points - own) / self._model.unit).sum(axis=1).argmin()]]
            self.notes.append("the model is infeasible with its own right-hand sides")
        # Scaled to the range alone, since the model's own sides may lie far from it.
        ranged = StandardForm(self._model, self._domain, Box.around(points), form.valid)
        steps: dict[str, Callable[[], None]] = {
            "continuous": lambda: self.envelope.pieces.append(
                relaxation.bound(own[0], self._effort)
            ),
            "aimed": partial(self._aim, ranged, Strength(products=True), points),
            "shor1": partial(self._aim, form, Strength(products=False), own),
            "shor2": partial(self._aim, form, Strength(products=True), own),
        }
        yield from steps.items() if method == "best" else [(method, steps[method])]
        if method == "best":
            groups = split(self._open(self._points), parts)
            for number, group in enumerate(groups, 1):
                yield f"part {number} of {len(groups)}", partial(self._aim_locally, group)

    def _open(self, points: Floats) -> Floats:
        """The points that are not proven infeasible."""
        return points[self.envelope(points) < np.inf]

    def _screen(self, relaxation: Continuous) -> None:
        """An infeasible point would draw the aim to itself, since any bound holds there."""
        points = self._points
        if len(points) > SCREENED_POINTS:
            ends = np.r_[points.argmin(axis=0), points.argmax(axis=0)]
            some = np.random.default_rng(0).choice(len(points), SCREENED_POINTS, replace=False)
            points = points[np.r_[ends, some]]
        points = np.vstack([self._model.own, points])
        self.envelope.pieces.extend(relaxation.refutations(points, self._effort.deadline))

    def _aim(self, form: StandardForm, strength: Strength, points: Floats) -> None:
        for _ in range(ATTEMPTS):
            piece = AimedSdp(form, strength, points).solve(self._effort)
            self.envelope.pieces.append(piece)
            points = points[piece(points) < np.inf]
            if not piece.refutes or not len(points) or self._effort.deadline.expired():
                return

    def _aim_locally(self, points: Floats) -> None:
        """A function that need hold only in the box around these points."""
        box = Box.around(points)
        domain = self._model.propagated(self._domain, box)
        if domain is None:
            self.envelope.pieces.append(Piece.refuting(box))
            return
        form = StandardForm(self._model, domain, box, box)
        self._aim(form, Strength(products=True, local=True), points)


def check_size(model: Parametric) -> None:
    """Refuse a model that is too large for the methods that solve an SDP."""
    program = model.program
    free = int((program.lower < program.upper).sum())
    for count, most, what in (
        (free, MOST_VARIABLES, "variables and varying sides"),
        (program.matrix.shape[0], MOST_ROWS, "rows"),
        (program.matrix.nnz, MOST_ENTRIES, "coefficients in its rows"),
    ):
        if count > most:
            raise InputError(
                f"the model is too large for an SDP: it has {count:,} {what}, and the limit is "
                f"{most:,}. The method continuous has no limit"
            )
