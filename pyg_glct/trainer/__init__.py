"""What the package needs of Lightning's Trainer. Nothing here imports a model."""
