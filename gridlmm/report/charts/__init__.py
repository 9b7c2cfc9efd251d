"""Matplotlib figures of a study, made without pyplot."""
