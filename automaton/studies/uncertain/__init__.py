"""What uncertain data do to a measure."""
