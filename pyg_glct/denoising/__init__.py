"""The denoiser in plain torch: its model, its losses and the checks for harm."""
