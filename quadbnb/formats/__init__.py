"""Readers and writers, one module to a format."""
