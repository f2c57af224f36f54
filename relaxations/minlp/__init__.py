"""Relaxations of general convex models: outer approximation and Ipopt at every node."""
