"""The perspective bound for a convex quadratic objective in on/off variables."""
