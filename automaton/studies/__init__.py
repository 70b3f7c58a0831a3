"""Studies of a system over its parameters: sweeps, sensitivity, search, formulas and fitting."""
