"""The latent-class model and its sampler."""
