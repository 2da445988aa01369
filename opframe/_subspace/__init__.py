"""The subspace of operators that two bases span."""
