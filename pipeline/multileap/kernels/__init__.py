"""Compiled code, arrays in and arrays out: random numbers, propensities, leap and exact paths."""
