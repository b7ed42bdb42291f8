"""Runs a command in a terminal, types Ctrl-C at its live table, and prints the screen at the end."""

import contextlib
import os
import pty
import re
import signal
import sys
import termios

# wptd takes a terminal that states no size to have 80 columns.
ROWS, COLUMNS = 60, 80


def screen(output: str) -> list[str]:
    """As on a VT100, the cursor leaves the last column only with the next character."""
    cells = [[" "] * COLUMNS for _ in range(ROWS)]
    row, column = 0, 0
    for count, command, character in re.findall(r"\x1b\[([\d;]*)(\w)|(.)", output, re.DOTALL):
        if command in ("A", "B"):
            row = max(0, row + int(count) * (1 if command == "B" else -1))
        elif command == "K":
            cells[row] = [" "] * COLUMNS
        elif command:
            assert command == "m", command
        elif character == "\r":
            column = 0
        elif character == "\n":
            row += 1
        else:
            if column == COLUMNS:
                row, column = row + 1, 0
            cells[row][column] = character
            column += 1
    return ["".join(line).rstrip() for line in cells]


def main() -> int:
    pid, terminal = pty.fork()
    if pid == 0:
        settings = termios.tcgetattr(0)
        # Ctrl-C is echoed, and discards no output that a slow test has yet to read.
        settings[3] |= termios.ECHO | termios.ECHOCTL | termios.NOFLSH
        termios.tcsetattr(0, termios.TCSANOW, settings)
        os.execve(sys.argv[1], sys.argv[1:], {"TERM": "xterm"})
    signal.signal(signal.SIGALRM, lambda *_: os.kill(pid, signal.SIGKILL))
    signal.alarm(120)
    output = b""
    while b"faults" not in output:
        output += os.read(terminal, 1 << 16)
    os.write(terminal, b"\x03")
    with contextlib.suppress(OSError):
        while more := os.read(terminal, 1 << 16):
            output += more
    assert b"^C" in output
    print("\n".join(screen(output.decode())).rstrip())
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


if __name__ == "__main__":
    sys.exit(main())
