"""What if a right-hand side were different? The analysis, and the function that it returns."""
