"""Fitting a subspace and a hull to sampled operators."""
