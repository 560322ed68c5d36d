"""`xlpim verify`: whether stored results belong to an input, and a new run gives them again."""
