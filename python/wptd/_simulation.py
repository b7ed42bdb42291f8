"""A running `wptd simulate` whose policy is this process."""

import os
import shlex
import socket
import subprocess
import sys
import tempfile
import time
import weakref
from contextlib import ExitStack
from typing import Any

from ._policy import Pipes
from ._program import result_of

BRIDGE = os.path.join(os.path.dirname(__file__), "_bridge.py")
# How long wptd may take to notice that its policy has left, before it is killed.
GRACE_S = 2.0
POLL_S = 0.001


class Simulation:
    """Makes no named file. wptd ends when this is closed or collected, and also if this process is killed."""

    def __init__(self, command: list[str]) -> None:
        self._command = command
        self._resources = ExitStack()
        self.close = weakref.finalize(self, _release, self._resources, os.getpid())
        self._output = self._resources.enter_context(tempfile.TemporaryFile())
        self._log = self._resources.enter_context(tempfile.TemporaryFile("a+b"))
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._resources.enter_context(self._socket)
        self._socket.settimeout(None)
        with theirs:
            theirs.settimeout(None)
            bridge = shlex.join(["exec", sys.executable, "-I", "-S", BRIDGE, str(theirs.fileno())])
            # One thread makes the runs come in turn. The new session keeps Ctrl-C for Python to handle.
            self._process = subprocess.Popen(
                [*command, "--threads=1", "--policy-timeout=0", f"--policy-command={bridge}"],
                stdin=subprocess.DEVNULL,
                stdout=self._output,
                stderr=self._log,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
        self._groups: list[int] = []
        self._resources.callback(_stop, self._process, self._socket, self._groups)
        self._run = self._resources.enter_context(ExitStack())

    def next_run(self) -> Pipes | None:
        """Closes the last run's pipes, and waits for the next run's. None if wptd has ended."""
        self._run.close()
        self._groups.clear()
        group, descriptors, _, _ = socket.recv_fds(self._socket, 32, 2)
        if not descriptors:
            return None
        self._groups.append(int(group))
        for descriptor in descriptors:
            os.set_inheritable(descriptor, False)
        pipes = Pipes(open(descriptors[0], "rb"), open(descriptors[1], "wb"))
        self._run.callback(pipes.close)
        return pipes

    def log(self) -> str:
        """What wptd has written to standard error so far."""
        self._log.seek(0)
        return self._log.read().decode(errors="replace")

    def result(self) -> dict[str, Any]:
        """Waits for wptd to end, and returns its summary or raises its error."""
        status = self._process.wait()
        self._output.seek(0)
        return result_of(self._command, status, self._output.read(), self.log())


def _release(resources: ExitStack, owner_pid: int) -> None:
    # A forked child must not end its parent's simulation.
    if os.getpid() == owner_pid:
        resources.close()


def _stop(process: "subprocess.Popen[bytes]", bridge: socket.socket, groups: list[int]) -> None:
    """Kills wptd, but only once it has reaped its policy's process group, so that no orphan is left."""
    bridge.shutdown(socket.SHUT_RDWR)
    deadline = time.monotonic() + GRACE_S
    while process.poll() is None and time.monotonic() < deadline and (not groups or _exists(groups[0])):
        time.sleep(POLL_S)
    process.kill()
    process.wait()


def _exists(group: int) -> bool:
    try:
        os.killpg(group, 0)
    except OSError:
        return False
    return True
