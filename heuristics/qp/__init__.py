"""Heuristics that work on the `qp` relaxation."""
