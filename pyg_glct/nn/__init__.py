"""The layer, its diagonal response and its chirp profile."""
