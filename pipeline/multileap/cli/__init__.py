"""Hydra and the subcommands: the only place that prints."""
