"""Inference from studies that selection distorts: who was sampled, who died first, who enrolled."""

__all__: list[str] = []
