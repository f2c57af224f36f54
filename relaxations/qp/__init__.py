"""The relaxation of a convex quadratic objective over linear rows."""
