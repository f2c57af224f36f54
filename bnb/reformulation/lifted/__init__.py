"""A convex model as linear rows and simple pieces, and what the search derives from that form."""
