"""Measures of a model: their meaning, the choice of method, and symbolic equations."""
