"""The cut manager and the built-in cut families. Internal: import `quadbnb`."""
