"""Which column is meant, and what it holds."""
