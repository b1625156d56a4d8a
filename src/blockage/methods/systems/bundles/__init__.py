"""Several channels side by side."""
