"""The paper's policy, `mcc`, as a linear program in SciPy.

    wptd simulate --policy-command 'python3 mcc_scipy.py' --set 'devices.*.simulated.capacity_j=0.3' --runs 2

With Q = gains @ power, it maximises the least Q of the low devices, plus C1 times the total Q of the moderate
ones, less C2 times the largest Q of the high ones.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

import wptd

C1, C2 = 0.2, 0.1


def mcc(block: wptd.Block) -> NDArray[np.float64]:
    limits, n = block.limits, block.limits.subchannels
    scale = block.gains[block.served].max(initial=0)
    if scale == 0 or limits.total_w == 0:
        return np.full(n, limits.total_w / n)

    # The solver's tolerances suit numbers near 1, so gains are scaled, and powers are shares of the total.
    low, moderate, high = (
        block.gains[block.served & (block.level == level)] / scale for level in ("low", "moderate", "high")
    )
    # The variables are the n shares, the least Q of the low devices, and the largest Q of the high ones.
    objective = np.r_[C1 * moderate.sum(axis=0), 1 if len(low) else 0, -C2]
    rows = [[*-gains, 1, 0] for gains in low] + [[*gains, 0, -1] for gains in high]
    cap = (limits.subchannel_cap_w or np.inf) / limits.total_w
    result = linprog(
        -objective,
        A_ub=np.reshape(rows, (-1, n + 2)),
        b_ub=np.zeros(len(rows)),
        A_eq=[[1] * n + [0, 0]],
        b_eq=[1],
        bounds=[(0, cap)] * n + [(0, None)] * 2,
    )
    if not result.success:
        raise RuntimeError(result.message)
    return np.asarray(result.x[:n] * limits.total_w)


if __name__ == "__main__":
    wptd.serve(mcc)
