"""The PRISM language: models and properties in, and models out."""
