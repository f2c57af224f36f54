"""Cut families for general models."""
