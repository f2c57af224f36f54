"""The semidefinite bound for any quadratic objective over bounded variables and linear rows."""
