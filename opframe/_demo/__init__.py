"""A demonstration that needs no download and no extra."""
