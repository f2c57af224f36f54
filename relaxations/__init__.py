"""Lower bounds. Internal: import `quadbnb`."""
