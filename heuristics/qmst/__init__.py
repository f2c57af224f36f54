"""Solutions for the quadratic minimum spanning tree problem."""
