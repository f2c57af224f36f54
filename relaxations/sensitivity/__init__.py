"""Bounds on an optimum that are functions of right-hand sides (Cifuentes, Dey and Xu, 2024)."""
