"""Progress bars on standard error, or a few lines where that is no terminal."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console

from bayesepi.core import timing
from bayesepi.core.setting_names import worded
from bayesepi.core.timing import LONG_WAIT, rough_duration


class Progress:
    """Shows a long job's stage and the time left. Without a display it does nothing."""

    def __init__(self, display: progress.Progress | None = None) -> None:
        self.display = display
        self._task: progress.Task | None = None
        self._started = self._stage_started = timing.now()
        self._done_before = 0
        self._next_line = LONG_WAIT

    def stage(self, description: str, total: int | None = None, completed: int = 0) -> None:
        if self.display is None:
            return
        if self._task is not None:
            self.display.remove_task(self._task.id)
        self.display.add_task(description, total=total, completed=completed, left="")
        self._task = self.display.tasks[-1]
        self._stage_started, self._done_before = timing.now(), completed
        if self.display.disable:
            self._print(f"{description}...")

    def advance(self, steps: int = 1, seconds_left: float | None = None) -> None:
        """Record finished steps. By default, the time left is the stage's at its pace so far."""
        if self.display is None or (task := self._task) is None:
            return
        self.display.advance(task.id, steps)
        if seconds_left is None:
            done = max(task.completed - self._done_before, 1)
            seconds_left = (timing.now() - self._stage_started) * (task.remaining or 0) / done
        left = f"about {rough_duration(seconds_left)} left" if seconds_left else ""
        self.display.update(task.id, left=left)
        elapsed = timing.now() - self._started
        if self.display.disable and left and elapsed >= self._next_line:
            # Ever longer gaps keep the log of a job of any length short.
            self._next_line = 2 * elapsed
            self._print(f"{task.description}: {task.percentage:.0f}%, {left}")

    def tell(self, notice: str | None) -> None:
        """Print the notice, if there is one, as a line that outlasts the progress bar."""
        if notice:
            self._print(worded(notice))

    def _print(self, line: str) -> None:
        if self.display is not None:
            self.display.console.print(line, markup=False, highlight=False, soft_wrap=True)


@contextmanager
def progress_bars(shown: bool) -> Iterator[Progress]:
    if not shown:
        yield Progress()
        return
    console = Console(stderr=True)
    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[left]}", markup=False),
        console=console,
        transient=True,
        refresh_per_second=4,
        disable=not (console.is_terminal or console.is_jupyter),
    ) as display:
        yield Progress(display)
