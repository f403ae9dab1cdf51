"""How far `locate_user` puts the user from the true place, and the bound on that."""

import numpy as np

from admm_cms.evaluation.metrics.base import Metric, Quantity, Trial
from admm_cms.model.arrays import Array
from admm_cms.positioning import locate_user
from admm_cms.positioning.bound import position_bound


def _measure(trial: Trial) -> dict[str, float | Array]:
    known = trial.user.told(trial.truth)
    fix = locate_user(trial.estimate, **known._asdict())
    error_m = np.linalg.norm(fix.position_m - np.array(trial.truth.user_position_m))
    values: dict[str, float | Array] = {
        "user_error_m": np.inf if fix.missing else float(error_m),
        "user_std_m": float(np.linalg.norm(fix.position_std_m)),
    }
    if (covariance := trial.covariance()) is not None:
        values["user_bound_m"] = position_bound(trial.targets, *covariance, known)
    return values


METRIC = Metric(
    _measure,
    {
        "user_error_m": Quantity("m", "user's position error", bound="user_bound_m"),
        "user_std_m": Quantity("m", "reported deviation of the user's position", averaged=False),
        "user_bound_m": Quantity("m", "position error bound, on the used bands", averaged=False),
    },
    section="user",
)
