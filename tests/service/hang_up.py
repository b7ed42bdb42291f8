"""Runs wptd in a terminal, reloads it, then closes the terminal. Fails unless it ends cleanly."""

import os
import pty
import signal
import sys


def read_until(terminal: int, words: bytes) -> None:
    seen = b""
    while words not in seen:
        seen += os.read(terminal, 4096)


def main() -> int:
    pid, terminal = pty.fork()
    if pid == 0:
        flags = ["run", "--set=http.listen=null"]
        os.execve(sys.argv[1], ["wptd", *flags], {"TERM": "xterm"})
    signal.signal(signal.SIGALRM, lambda *_: os.kill(pid, signal.SIGKILL))
    signal.alarm(120)
    read_until(terminal, b"policy mcc")
    os.kill(pid, signal.SIGHUP)
    read_until(terminal, b"reloaded")
    os.close(terminal)
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


if __name__ == "__main__":
    sys.exit(main())
