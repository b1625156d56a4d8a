"""The public functions: solve, size, scan, replay and fit."""
