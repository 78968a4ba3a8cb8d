"""The parameter matrix, the chirps, and one file per transform."""
