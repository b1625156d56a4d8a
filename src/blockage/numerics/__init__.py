"""General numerical tools: ball arithmetic, lattices, transforms and quadrature."""
