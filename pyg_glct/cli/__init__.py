"""The pyg-glct command and its plots."""
