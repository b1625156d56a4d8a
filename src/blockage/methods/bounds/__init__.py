"""Bounds and the asymptotic law: quick formulas that bracket or approximate the true value."""
