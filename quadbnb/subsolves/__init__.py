"""Searches that serve another search: they complete a start, or put cuts to the test."""
