"""Sample operators. Each is a PyLops operator that keeps its structure."""
