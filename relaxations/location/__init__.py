"""The bound that `ufl` and `pmedian` share where each customer goes to its cheapest site."""
