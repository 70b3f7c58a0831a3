"""Numerical methods on rate matrices, one to a file. Nothing here knows of models or names."""
