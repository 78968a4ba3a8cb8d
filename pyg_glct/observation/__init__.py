"""What happened to a signal, y = Gx + n: the degradation G, the gaps and the noise."""
