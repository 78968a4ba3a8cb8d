"""The observation model, optimal filters, and the estimation of both from snapshots."""
