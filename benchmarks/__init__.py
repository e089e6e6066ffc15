"""Time multileap beside other simulators: `python -m benchmarks`."""
