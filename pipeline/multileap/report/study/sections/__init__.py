"""The sections of the study's page.

Each is a module with a `TITLE`, a `METHOD` that says how it measures and in which unit, and a function
`part(example, results)` that returns a `Part`, or None for an example that it does not apply to.
"""

from multileap.report.study.sections import (
    convergence,
    cost,
    couplings,
    finest_level,
    hybrid_gain,
    interface,
    misses,
    normality,
    path,
    rock,
    samples,
    work,
)

SECTIONS = (
    path,
    convergence,
    finest_level,
    samples,
    cost,
    work,
    hybrid_gain,
    interface,
    couplings,
    normality,
    misses,
    rock,
)
