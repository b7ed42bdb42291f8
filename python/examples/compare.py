"""Compares `fair_share` with built-in policies: prints their lifetimes, and draws them into compare.png.

python3 compare.py
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from fair_share import fair_share

import wptd

# The paper's network at 3 W. Batteries of a hundredth of the size make it quick.
SETTINGS = {"power.total_w": 3, "devices.*.simulated.charge": 0.8, "devices.*.simulated.capacity_j": 0.648}
RUNS = 5
POLICIES: dict[str, str | wptd.Policy] = {
    "uniform": "uniform",
    "mcc": "mcc",
    "max-min": "max-min",
    "fair_share": fair_share,
    "lifetime": "lifetime",
}

figure, axes = plt.subplot_mosaic(
    [["all", "mcc"], ["all", "fair_share"]], figsize=(10, 4.5), layout="constrained"
)
for name, policy in POLICIES.items():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace.jsonl")
        lifetime_h = wptd.simulate(settings=SETTINGS, policy=policy, runs=RUNS, trace=path)["lifetime_h"]
        trace = wptd.read_trace(path)
    mean_s, ci95_s = 3600 * lifetime_h["mean"], 3600 * lifetime_h["ci95"]
    print(f"{name:10}  {mean_s:5.1f} ± {ci95_s:4.1f} s")
    axes["all"].bar(name, mean_s, yerr=ci95_s, capsize=4, color="silver" if policy == name else "steelblue")
    if name in axes:
        outage_s = trace.query("hibernating")["time_s"].min()
        for device, rows in trace[trace["time_s"] <= outage_s].groupby("name"):
            axes[name].plot(rows["time_s"], 100 * rows["charge"], label=device)
        axes[name].set(title=f"Batteries under {name}, first run", ylabel="Charge (%)", ylim=(0, 100))

axes["all"].set(title=f"Time to the first outage: {RUNS} runs, 95 % confidence", ylabel="Lifetime (s)")
axes["mcc"].sharex(axes["fair_share"])
axes["mcc"].legend(title="Nearest first", loc="upper right")
axes["fair_share"].set(xlabel="Time (s)")
figure.savefig("compare.png", dpi=120)
