"""Solutions for a user's structure, and what searches over 0-1 vectors share."""
