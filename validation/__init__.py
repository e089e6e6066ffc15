"""Checks of multileap against answers that it did not produce. Each module with a `main` is a command."""
