"""The blur, from the shapes that it gives to edges, lines and spots."""
