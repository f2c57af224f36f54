"""What the saved runs say together, as numbers, tables and figures."""
