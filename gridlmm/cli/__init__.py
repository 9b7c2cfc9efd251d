"""Hydra in, validated settings out."""
