"""Starts for models with on/off variables."""
