"""Curves, histories, fixings and quotes as data. It reads no file."""
