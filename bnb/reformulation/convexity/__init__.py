"""The proof that a model is convex, which is also its rewriting into simple convex pieces."""
