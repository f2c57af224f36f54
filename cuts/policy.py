"""How hard to separate, and when a cut has outlived its use."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class CutPolicy:
    """Each relaxation's recipe sets this to suit the price of one more solve."""

    root_rounds: int = 200
    node_rounds: int = 5
    cuts_per_round: int = 1000
    """The most violated cuts are taken first."""
    least_violation: float = 1e-6
    """Relative to the size of a cut's terms."""
    root_tailing: float = 1e-5
    """Stop when `patience` rounds together raise the bound by less than this share of it."""
    narrow_gap: float = 0.0
    """Below this relative gap, the share that must be gained shrinks with the gap."""
    node_tailing: float = 1e-3
    patience: int = 3
    max_age: int = 10
    """A cut that was slack in this many solves in a row leaves the relaxation for the pool."""
    aging_interval: int = 1
    """Where no family is due, the pool is looked at after only one in so many solves."""
    pool_size: int = 10_000

    def with_rounds(self, rounds: int | None) -> "CutPolicy":
        return self if rounds is None else replace(self, root_rounds=rounds, node_rounds=rounds)
