"""The figures of docs/validation.md that take too long for a test."""
