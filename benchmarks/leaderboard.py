"""Print the tables of docs/leaderboard.md from a run of `experiment=leaderboard`.

python benchmarks/leaderboard.py [results/leaderboard]
"""

import sys

import numpy as np

import cms_sweep
from admm_cms.model.parameters import ANGLE, DELAY, ELEVATION

ON_A_PANEL = ANGLE, ELEVATION, DELAY


def table(header, rows):
    for row in header, ["---"] * len(header), *rows:
        print("| " + " | ".join(row) + " |")
    print()


def standing(one):
    """GOSPA, half the width of its interval, and SRP. The first rank is bold."""
    if not one.trials:
        return "not run"
    digits = 3 if one.gospa < 0.1 else 2
    text = f"{one.gospa:.{digits}f} ± {(one.gospa_high - one.gospa_low) / 2:.{digits}f}"
    if one["rank"] == 1:
        text = f"**{text}**"
    return f"{text} ({one.srp:.0%})"


def beaten_by(summary, name):
    """The methods whose GOSPA is lower with 95% confidence, the best first."""
    surely = summary.gospa_difference_low.sel(estimator=name).values > 0
    order = np.argsort(summary.gospa.values)
    return ", ".join(f"`{summary.method.values[i]}`" for i in order if surely[i]) or "none"


def against_bound(one, parameter):
    rmse, bound = one[f"found_{parameter.named('rmse')}"], one[f"crb_{parameter.name}"]
    return f"{rmse:.2g} / {bound:.2g}"


def main(folder="results/leaderboard"):
    summary = cms_sweep.summarize(cms_sweep.load(folder))
    tracks, methods = summary.case.values.tolist(), summary.method.values.tolist()
    ran = summary.trials.where(summary.trials > 0)
    print(f"{ran.min():.0f} to {ran.max():.0f} trials a point, {summary.failed.sum():.0f} failed\n")

    for power in summary.power_dbm.values:
        at = summary.sel(power_dbm=power)
        rows = [
            [f"`{m}`", *(standing(at.sel(estimator=m, case=t)) for t in tracks)] for m in methods
        ]
        table([f"{power:g} dBm", *tracks], rows)

    rows = []
    for track in tracks:
        for power in summary.power_dbm.values:
            at = summary.sel(case=track, power_dbm=power)
            rows.append([track, f"{power:g}", beaten_by(at, "cms"), beaten_by(at, "robust")])
    table(["Track", "dBm", "Better than `cms`", "Better than `robust`"], rows)

    rows = []
    for power in summary.power_dbm.values if "panel" in tracks else ():
        at = summary.sel(case="panel", power_dbm=power)
        for method in at.method.values[at.trials.values > 0]:
            one = at.sel(estimator=method)
            rows.append([f"`{method}`", f"{power:g}", *(against_bound(one, p) for p in ON_A_PANEL)])
    table(["Panel: RMSE of found / bound", "dBm", *(p.name for p in ON_A_PANEL)], rows)

    milliseconds = 1000 * summary.seconds.mean("power_dbm")
    rows = []
    for method in methods:
        times = milliseconds.sel(estimator=method).values
        rows.append([f"`{method}`", *("not run" if np.isnan(t) else f"{t:.0f}" for t in times)])
    table(["Milliseconds", *tracks], rows)
    print(f"{(summary.seconds * summary.trials).sum() / 60:.0f} core-minutes in the estimators")


if __name__ == "__main__":
    main(*sys.argv[1:])
