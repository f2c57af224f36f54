"""Recording a search as a proof. `checker.py`, which confirms one, uses none of the solver."""
