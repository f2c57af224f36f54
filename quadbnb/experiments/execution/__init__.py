"""Carrying runs out in other processes, here or on a cluster, and knowing each one again."""
