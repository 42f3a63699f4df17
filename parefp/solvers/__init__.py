"""Integrators, ground states, observables and the driver loop."""
