"""Linear algebra on matrices that are too long to copy."""
