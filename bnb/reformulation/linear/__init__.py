"""Presolve of linear rows: reductions, cliques, divisibility and symmetry."""
