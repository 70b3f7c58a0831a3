"""What users declare: expressions, rules and models, with their validation."""
