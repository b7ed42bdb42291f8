"""A policy that outlives `mcc` in the paper's network, from the same reports.

    wptd simulate --policy-command 'python3 fair_share.py' --set 'devices.*.simulated.capacity_j=0.3'

`mcc` lets the far devices fall behind until their batteries are low. This policy favours them from the start.
"""

import numpy as np
from numpy.typing import NDArray

import wptd

URGENCY = {"low": 1.5, "moderate": 1.0, "high": 0.1}


def fair_share(block: wptd.Block) -> NDArray[np.float64]:
    """Puts all power on the subchannel with the largest weighted sum of gains."""
    limits, served = block.limits, block.served & (block.mean_gain > 0)
    if not served.any():
        return np.full(limits.subchannels, limits.total_w / limits.subchannels)
    # Dividing by the mean gain gives each device an equal chance, and by its square about an equal harvest.
    weights = [URGENCY[level] for level in block.level[served]] / block.mean_gain[served] ** 2
    power_w = np.zeros(limits.subchannels)
    power_w[np.argmax(weights @ block.gains[served])] = limits.total_w
    return power_w


if __name__ == "__main__":
    wptd.serve(fair_share)
