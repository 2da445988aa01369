"""Deconvolution, with a known blur and with one that lies in a hull."""
