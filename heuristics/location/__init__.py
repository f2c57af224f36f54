"""Heuristics for the location problems whose customers go to the cheapest open sites."""
