"""Cut families for the linear relaxation of the p-median quadratic problem."""
