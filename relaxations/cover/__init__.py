"""Bounds for covering, and for the centre problem as a search for covers."""
