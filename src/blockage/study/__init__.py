"""Config → plan → point store → dataset → validation."""
