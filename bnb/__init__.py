"""The problem-independent search, and each problem's data. Internal: import `quadbnb`."""
