"""The convex hull of the samples, and the solvers that project on it."""
