"""Each problem's data, its validation, and the exact value of a solution."""
