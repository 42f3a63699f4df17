"""Shapes on the periodic domain: their indicators, signed distances and Fourier coefficients."""
