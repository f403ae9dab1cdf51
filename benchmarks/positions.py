"""`locate_user`: its error against the position's bound, its answers without a way, its cost."""

from dataclasses import replace

import numpy as np

from admm_cms import Estimate, RandomScene, System, locate_user, nomp, simulate
from admm_cms.evaluation.bounds import path_covariance
from admm_cms.model.parameters import values_of
from admm_cms.positioning.bound import position_bound
from admm_cms.positioning.settings import UserSettings
from cms_sweep.console import print_table
from common import blind, cpu_timed, numpy_iteration_s, run_section, sized

PANEL = System(n_antennas=8, n_rows=4, n_subcarriers=64, subcarrier_spacing_hz=(2.4e6, 3e6))
MIMO = replace(PANEL, n_tx_antennas=4, n_tx_rows=2)
SCENE = RandomScene(n_targets=5, relative_power_db=-6, min_separation_ns=5)
BLOCKED = replace(SCENE, direct_path=False)
NO_CLOCK = UserSettings(clock_known=False)
CASES = {
    "panel, no clock, height": (PANEL, SCENE, [replace(NO_CLOCK, height_m="known")]),
    "mimo": (MIMO, SCENE, [UserSettings(clock_known=True), NO_CLOCK]),
    "mimo, blocked": (MIMO, BLOCKED, [NO_CLOCK]),
}


def accuracy() -> None:
    """From `nomp`'s paths. Each error is taken over its own trial's bound, as those differ."""
    rows = []
    for name, (system, scene, users) in CASES.items():
        results: dict[UserSettings, list] = {user: [] for user in users}
        for trial in range(sized(200, 1)):
            capture, truth = simulate(system, scene, snr_db=5, trial=trial)
            estimate, covariance = nomp(blind(capture)), path_covariance(capture, truth)
            for user, found in results.items():
                fix = locate_user(estimate, **user.told(truth)._asdict())
                error_m = np.linalg.norm(fix.position_m - truth.user_position_m)
                bound_m = position_bound(truth, *covariance, user.told(truth))
                found.append((error_m, bound_m, np.linalg.norm(fix.position_std_m)))
        for user, found in results.items():
            error, bound, std = np.array(found).T
            ratios = [np.sqrt(np.nanmean((error / other) ** 2)) for other in (bound, std)]
            rows.append([name, user.clock_known, np.median(bound), *ratios, np.isnan(error).sum()])
    print_table(["case", "clock", "median_bound_m", "rms/bound", "rms/std", "no_fix"], rows)


def strays() -> None:
    """Six paths with the arrivals of one place and the departures of another, so none is real."""
    scene, rows = replace(BLOCKED, n_targets=7), []
    small = replace(MIMO, n_subcarriers=4)
    for name, left_out in ("space", ()), ("plane", ("elevation_deg", "departure_elevation_deg")):
        kinds = []
        for trial in range(sized(100, 1)):
            one, other = (
                values_of(simulate(small, scene, snr_db=0, trial=2 * trial + k)[1]) for k in (0, 1)
            )
            values = one | {key: other[key][::-1] for key in other if key.startswith("departure")}
            values = {key: column for key, column in values.items() if key not in left_out}
            for key in list(values):
                values["_std_".join(key.rsplit("_", 1))] = np.full(6, 0.2)
            fix = locate_user(Estimate(strength=0.8 ** np.arange(6), **values), clock_known=False)
            is_wide = np.linalg.norm(fix.position_std_m) > 3
            kind = "no_fix" if fix.missing else "wide" if is_wide else "narrow"
            kinds.append(kind if fix.missing or fix.warnings else "silent")
        rows.append([name, *map(kinds.count, ("no_fix", "wide", "narrow", "silent"))])
    print_table(["case", "no_fix", "warned_over_3_m", "warned", "silent"], rows)


def cost() -> None:
    """On `nomp`'s paths from 2 x 8 x 32 x 64, in iterations of the `numpy` engine."""
    paper, rows = simulate(power_dbm=-50)[0], []
    for name, scene in ("direct", SCENE), ("blocked", BLOCKED):
        scene = replace(scene, n_targets=6)
        found = [nomp(simulate(MIMO, scene, snr_db=5, trial=t)[0]) for t in range(sized(20, 1))]
        locate_user(found[0], clock_known=False)
        seconds = np.mean([cpu_timed(locate_user, one, clock_known=False)[0] for one in found])
        rows.append([name, 1e3 * seconds, seconds / numpy_iteration_s(paper, timer=cpu_timed)])
    print_table(["case", "ms", "numpy_iterations"], rows)


if __name__ == "__main__":
    run_section(__doc__, {"accuracy": accuracy, "strays": strays, "cost": cost})
