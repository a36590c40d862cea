"""Special functions, quadrature, inversion, samplers and the optimiser. No biology."""
