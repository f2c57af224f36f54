"""A general model on its way to the search: recognition, the proof of convexity, lifting."""
