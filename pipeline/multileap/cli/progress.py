"""Progress on standard error: a bar in a terminal, a line now and then in a log, and the cost forecast."""

from __future__ import annotations

import sys
import time
from typing import TYPE_CHECKING

from multileap.cli.terminal import tell
from multileap.report.wording import duration, plural
from multileap.run.progress import Progress

if TYPE_CHECKING:
    import rich.progress

LONG_RUN = 10.0  # seconds of CPU time from which a forecast is printed
LOG_INTERVAL = 30.0  # seconds between two lines, where there is no terminal


class ProgressDisplay:
    """Give `update` to the driver, and call `clear` before printing anything else."""

    def __init__(self) -> None:
        self._bar = _new_bar() if sys.stderr.isatty() else None
        self._announced = 0.0
        self._last_line = time.monotonic()

    def update(self, progress: Progress) -> None:
        # The first forecasts rest on a small pilot, so one that has grown much is printed again.
        if progress.remaining_seconds > max(LONG_RUN, 3 * self._announced):
            self._announced = progress.remaining_seconds
            self.clear()
            tell(_forecast(progress))
        if self._bar is not None:
            self._bar.update(
                self._bar.task_ids[0],
                completed=_share_done(progress),
                description=progress.activity,
                detail=_detail(progress),
            )
            self._bar.start()
        elif time.monotonic() - self._last_line > LOG_INTERVAL:
            self._last_line = time.monotonic()
            tell(f"{progress.activity}: {_share_done(progress):.0%}, {_detail(progress)}")

    def clear(self) -> None:
        if self._bar is not None and self._bar.live.is_started:
            self._bar.stop()


def _new_bar() -> rich.progress.Progress:
    from rich.console import Console
    from rich.progress import BarColumn, SpinnerColumn, TaskProgressColumn, TextColumn
    from rich.progress import Progress as Bar

    bar = Bar(
        SpinnerColumn(finished_text=" "),
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=20),
        TaskProgressColumn(),
        TextColumn("{task.fields[detail]}", markup=False),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
    )
    bar.add_task("starting", total=1.0, detail="")
    return bar


def _share_done(progress: Progress) -> float:
    total = progress.cpu_seconds + progress.remaining_seconds
    return progress.cpu_seconds / total if total > 0 else 0.0


def _time_left(progress: Progress) -> str:
    return duration(max(progress.remaining_seconds / max(progress.workers, 1), 1))


def _detail(progress: Progress) -> str:
    points = [f"{progress.done:,} of {progress.total:,} done"] if progress.total > 1 else []
    left = [f"{_time_left(progress)} left"] if progress.workers and progress.remaining_seconds else []
    return ", ".join([*points, plural(progress.new_samples, "sample"), *left])


def _forecast(progress: Progress) -> str:
    wall = f", or {_time_left(progress)} on {progress.workers:,} workers" if progress.workers > 1 else ""
    return (
        f"Forecast: about {duration(progress.remaining_seconds)} more of CPU time{wall}. "
        "Ctrl-C stops, and keeps the samples."
    )
