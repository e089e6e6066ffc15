"""How far a run is."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    done: int  # estimates, of `total`: one for each replicate of each job
    total: int
    new_samples: int
    cpu_seconds: float  # spent on sampling in this invocation
    remaining_seconds: float  # a forecast of the CPU time still needed; it grows while pilots run
    workers: int  # threads that draw samples; 0 until the cluster has some
    activity: str  # a few words, such as "sampling" or "waiting for workers"
