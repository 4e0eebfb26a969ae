"""The latent-class model and its sampler (Manrique-Vallier 2016)."""
