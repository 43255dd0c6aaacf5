"""An object in a child process, whose methods the daemon awaits.

Calls and answers are pickles on a private socket pair. The child ends as soon as that closes, so it never outlives
the daemon, however the daemon dies.
"""

from __future__ import annotations

import asyncio
import ctypes
import gc
import itertools
import os
import pickle
import signal
import socket
import struct
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from subprocess import DEVNULL
from typing import Any

from zonewatch.inputs.errors import InputError
from zonewatch.service.memory import lasting_imports, steady_the_heap

_LENGTH = struct.Struct("!Q")
_SET_PARENT_DEATH_SIGNAL = 1


class WorkerError(Exception):
    """A call failed through no fault of the input. `trace` is for the log."""

    def __init__(self, summary: str, trace: str = "") -> None:
        super().__init__(summary, trace)
        self.summary, self.trace = summary, trace

    def __str__(self) -> str:
        return self.summary

    @classmethod
    def of(cls, error: Exception) -> WorkerError:
        return cls(f"{type(error).__name__}: {error}", "".join(traceback.format_exception(error)))


def _frame(message: Any) -> bytes:
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return _LENGTH.pack(len(data)) + data


class WorkerProcess:
    def __init__(self, process: asyncio.subprocess.Process, reader: asyncio.StreamReader, writer: asyncio.StreamWriter):
        self._process, self._writer = process, writer
        self._numbers = itertools.count()
        self._waiting: dict[int, asyncio.Future[Any]] = {}
        self._listener = asyncio.create_task(self._listen(reader))

    @classmethod
    async def start(cls, build: Callable[..., object], *arguments: Any, niceness: int = 0) -> WorkerProcess:
        """Start a child, and have it host `build(*arguments)`."""
        ours, theirs = socket.socketpair()
        with theirs:
            command = sys.executable, "-P", "-c", f"from {__name__} import serve; serve({theirs.fileno()}, {niceness})"
            process = await asyncio.create_subprocess_exec(
                *command, pass_fds=[theirs.fileno()], stdin=DEVNULL, stdout=DEVNULL, start_new_session=True
            )
        worker = cls(process, *await asyncio.open_connection(sock=ours, limit=2**24))
        try:
            await worker.call(build, arguments, {}, None)
        except BaseException:
            await worker.stop()
            raise
        return worker

    @property
    def alive(self) -> bool:
        return not self._listener.done()

    def send_signal(self, number: int) -> None:
        with suppress(ProcessLookupError):
            if self._process.returncode is None:
                os.kill(self._process.pid, number)

    async def stop(self) -> None:
        with suppress(ProcessLookupError):
            self._process.kill()
        self._writer.close()
        await self._process.wait()
        await asyncio.wait([self._listener])

    async def call(self, what: Any, arguments: Any, named: Any, limit_s: float | None) -> Any:
        """Call the method named `what`. Raises its InputError, and WorkerError for all else. An overrun is killed."""
        if not self.alive:
            raise WorkerError("its process has ended")
        number = next(self._numbers)
        answer = self._waiting[number] = asyncio.get_running_loop().create_future()
        self._writer.write(_frame((number, what, arguments, named)))
        try:
            async with asyncio.timeout(limit_s):
                return await answer
        except TimeoutError:
            await self.stop()
            raise WorkerError(f"it gave no answer within {limit_s:g} s") from None
        finally:
            del self._waiting[number]

    async def _listen(self, reader: asyncio.StreamReader) -> None:
        try:
            with suppress(asyncio.IncompleteReadError, OSError):
                while True:
                    (length,) = _LENGTH.unpack(await reader.readexactly(_LENGTH.size))
                    number, result = pickle.loads(await reader.readexactly(length))
                    if (answer := self._waiting.get(number)) and not answer.done():
                        (answer.set_exception if isinstance(result, Exception) else answer.set_result)(result)
        finally:
            for answer in self._waiting.values():
                if not answer.done():
                    answer.set_exception(WorkerError("its process has ended"))


def serve(descriptor: int, niceness: int) -> None:
    """The child's side. Calls run in threads, so that a long one does not hold up a short one."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    if sys.platform == "linux":  # A child that is held still cannot see its socket close.
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    steady_the_heap()
    sys.setswitchinterval(0.0005)
    channel = socket.socket(fileno=descriptor)
    incoming, sending, threads = channel.makefile("rb"), threading.Lock(), ThreadPoolExecutor(6)
    hosted: list[Any] = []

    def answer(number: int, what: Any, arguments: Any, named: Any) -> None:
        try:
            if isinstance(what, str):
                reply = _frame((number, getattr(hosted[0], what)(*arguments, **named)))
            else:
                hosted.append(what(*arguments))
                reply = _frame((number, None))
        except Exception as error:
            reply = _frame((number, error if isinstance(error, InputError) else WorkerError.of(error)))
        with sending:
            channel.sendall(reply)

    def next_call() -> Any:
        (length,) = _LENGTH.unpack(incoming.read(_LENGTH.size))
        return pickle.loads(incoming.read(length))

    with suppress(OSError, struct.error, EOFError, pickle.UnpicklingError):
        with lasting_imports():
            build = next_call()
        answer(*build)
        gc.freeze()
        os.nice(niceness)
        while True:
            threads.submit(answer, *next_call())
    os._exit(0)
