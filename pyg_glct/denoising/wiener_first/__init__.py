"""The Wiener filter that comes before the pretrained network, and takes over where it is weak."""
