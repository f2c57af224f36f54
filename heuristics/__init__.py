"""Construction, rounding and local search. Internal: import `quadbnb`."""
