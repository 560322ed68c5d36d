"""Results to tables, charts and files."""
