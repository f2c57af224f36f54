"""A model as linear rows, simple pieces and terms, and what the search derives from that form."""
