"""Instances × configurations × seeds: plans, their runs, and the tables that compare them."""
