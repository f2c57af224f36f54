"""A planner's questions about a location problem, and the figures of a plan."""
