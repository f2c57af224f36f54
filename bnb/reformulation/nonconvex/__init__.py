"""Lifting what is not convex: exact terms, indefinite forms, ordered sets and indicators."""
