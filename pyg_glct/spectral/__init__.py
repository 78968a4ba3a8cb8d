"""Eigenbases, fractional rotations, their cache, and the operators built on them."""
