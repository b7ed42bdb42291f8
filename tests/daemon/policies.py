"""Policy commands, good and bad, for policy_command.rs: python3 policies.py KIND"""

import json
import os
import sys
import time
from typing import Any

Json = dict[str, Any]


def on_subchannel(block: Json, subchannel: int, power_w: float) -> Json:
    count = block["limits"]["subchannels"]
    return {"power_w": [power_w * (index == subchannel % count) for index in range(count)]}


def conjugate_beam(block: Json) -> Json:
    """All the power for the first device, on its best subchannel."""
    h = block["devices"][0]["h"]
    if h is None:
        return {"slots": []}
    columns = [[complex(*gain) for gain in column] for column in zip(*h, strict=True)]
    gains = [sum(abs(gain) ** 2 for gain in column) for column in columns]
    best = gains.index(max(gains))
    scale = (block["limits"]["total_w"] / gains[best]) ** 0.5
    weights = [[scale * gain.real, -scale * gain.imag] for gain in columns[best]]
    return {"slots": [{"share": 1, "subchannel": best, "weights": weights}]}


def answer(kind: str, block: Json) -> Json:
    number = block["block"]
    if kind == "spy":
        with open("seen.jsonl", "a") as seen:
            print(json.dumps(block), file=seen)
    elif kind == "beam":
        return conjugate_beam(block)
    elif kind == "greedy":
        return on_subchannel(block, number, 100.0)
    elif kind == "slow" and number % 4 == 0:
        time.sleep(0.15)
    elif kind == "chatty" and number % 4 == 0:
        print("thinking")
    elif kind == "crash" and number >= 2:
        raise ValueError("my own message")
    elif kind == "hang" and number >= 2:
        with open("pid.tmp", "w") as pid:
            print(os.getpid(), file=pid)
        os.rename("pid.tmp", "pid")
        time.sleep(1000)
    return on_subchannel(block, number, 0.5)


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(answer(sys.argv[1], json.loads(line))))
    with open("saved", "w"):
        pass
