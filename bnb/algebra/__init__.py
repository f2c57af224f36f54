"""Variable blocks, expressions on them, and the rows that cuts become."""
