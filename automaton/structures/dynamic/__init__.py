"""Dynamic fault trees: their gates, and how they become blocks and rules."""
