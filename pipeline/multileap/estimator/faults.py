"""Turn what a kernel found wrong with a model into a message that names the reaction or event."""

from __future__ import annotations

import numpy as np

from multileap.errors import InputError
from multileap.estimator.dynamics import Dynamics
from multileap.estimator.explosion import refuse_explosion
from multileap.kernels.path import BAD_ASSIGNMENT, BAD_RATE
from multileap.kernels.stepping import Job
from multileap.model.expression import TIME, symbols


def fault_error(dynamics: Dynamics, job: Job, status: int) -> InputError:
    if status == BAD_RATE:
        return _rate_error(dynamics, job)
    culprit = max(path.current("culprit") for path in (job.fine, job.coarse))
    event = dynamics.problem.network.events[culprit].name
    if status == BAD_ASSIGNMENT:
        return InputError(
            f"event {event} assigns a value that is not finite, or a negative or fractional count"
        )
    return InputError(f"event {event} fires without end at one instant: events keep triggering each other")


def _rate_error(dynamics: Dynamics, job: Job) -> InputError:
    states = job.fine.state.T
    times = np.maximum(job.segment.current("end") - job.segment.left[0], job.segment.current("start"))
    rates = dynamics.rates(states, times)
    is_bound = np.isfinite(rates).all() and rates.min() >= 0
    values = job.fine.rates.T if is_bound else rates
    lane, index = np.unravel_index(np.where(np.abs(values) < 1e299, values, -np.inf).argmin(), values.shape)
    channel = dynamics.problem.network.channels[index]
    names = [name for name in symbols(channel.propensity) if name != TIME.name][:4]
    place = "".join(f", {name} = {states[lane, dynamics.compiled.index[name]]:g}" for name in names)
    value = values[lane, index]
    cause = (
        f"is negative ({value:.3g})"
        if -np.inf < value < 0
        else "has no finite bound"
        if is_bound
        else "is not finite"
    )
    return InputError(f"the propensity of reaction {channel.name} {cause} near time {times[lane]:.4g}{place}")


def check_progress(dynamics: Dynamics, job: Job) -> None:
    """An exact path is taking far longer than forecast: see whether its busiest lane is exploding."""
    lane = np.nan_to_num(dynamics.rates(job.fine.state.T, job.segment.current("end"))).sum(axis=1).argmax()
    time = job.segment.current("end") - job.segment.left[0, lane]
    refuse_explosion(dynamics, job.fine.state[:, lane].copy(), time)
