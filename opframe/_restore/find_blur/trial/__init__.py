"""The blur, from what a trial restoration with a first guess leaves wrong."""
