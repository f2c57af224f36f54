"""Solutions for the quadratic assignment problem."""
