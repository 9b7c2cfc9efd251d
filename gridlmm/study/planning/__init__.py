"""Inputs to units of work, cut to fit the memory and the workers."""
