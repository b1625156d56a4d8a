"""Event files and quantities with units."""
