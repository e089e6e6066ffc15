"""The mathematics, free of I/O: terms, moments, stability, controls, pilot and optimization."""
