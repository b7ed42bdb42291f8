"""A policy command that hands its standard input and output to the Python process that started wptd.

Its argument is the descriptor of an inherited Unix socket, and its message there is its process group. It
imports little, as every run starts it anew.
"""

import os
import select
import socket
import sys

if __name__ == "__main__":
    with socket.socket(fileno=int(sys.argv[1])) as owner:
        socket.send_fds(owner, [b"%d" % os.getpgrp()], [0, 1])
        os.close(1)
        # wptd expects its command to live as long as the run. With no events asked for, poll() waits for a
        # hang-up: of wptd at the run's end, or of the owner.
        hang_ups = select.poll()
        hang_ups.register(0, 0)
        hang_ups.register(owner, 0)
        hang_ups.poll()
