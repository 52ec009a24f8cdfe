"""Streams that do their work as late as CUDA allows: only when the host waits for it."""

from collections import deque
from collections.abc import Callable
from threading import RLock

from emulator.machine import Call, get_device, machine

_running = RLock()  # the scheduler runs one launch at a time


class Stream:
    """No stream waits for another unless told to, as with `non_blocking`."""

    def __init__(
        self,
        null: bool = False,
        non_blocking: bool = False,
        ptds: bool = False,
        priority: int | None = None,
    ) -> None:
        self.device_id, self.ptr = get_device(), 0 if null else id(self)
        self._tasks: deque[Callable[[], object]] = deque()

    def __enter__(self) -> "Stream":
        if self.device_id != get_device():
            raise RuntimeError("the stream belongs to a device that is not current")
        machine().thread.streams.setdefault(self.device_id, []).append(self)
        return self

    def __exit__(self, *_: object) -> None:
        machine().thread.streams[self.device_id].pop()

    @property
    def done(self) -> bool:
        return not self._tasks

    def synchronize(self) -> None:
        machine().log.append(Call("wait", self))
        self._run(lambda: False)

    def record(self, event: "Event | None" = None) -> "Event":
        event = event or Event()
        event.record(self)
        return event

    def wait_event(self, event: "Event") -> None:
        self._defer(event._reach)

    def _defer(self, task: Callable[[], object]) -> None:
        self._tasks.append(task)

    def _run(self, enough: Callable[[], bool]) -> None:
        with _running:
            while self._tasks and not enough():
                try:
                    self._tasks[0]()
                except BaseException:
                    self._tasks.clear()
                    raise
                self._tasks.popleft()


class Event:
    def __init__(
        self, block: bool = False, disable_timing: bool = False, interprocess: bool = False
    ) -> None:
        self._stream: Stream | None = None
        self._passed = [True]

    @property
    def done(self) -> bool:
        return bool(self._passed)

    def record(self, stream: Stream | None = None) -> None:
        passed: list[bool] = []
        self._stream, self._passed = stream or get_current_stream(), passed
        self._stream._defer(lambda: passed.append(True))

    def synchronize(self) -> None:
        machine().log.append(Call("wait", self._stream))
        self._reach()

    def _reach(self) -> None:
        if self._stream:
            self._stream._run(lambda: self.done)


def get_current_stream(device_id: int = -1) -> Stream:
    device_id = get_device() if device_id == -1 else device_id
    if entered := machine().thread.streams.get(device_id):
        return entered[-1]
    null = Stream(null=True)
    null.device_id = device_id
    stream: Stream = machine().null_streams.setdefault(device_id, null)
    return stream
