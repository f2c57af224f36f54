"""Semidefinite bounds for binary quadratic programs, over `Y = [1 x'; x Z]`."""
