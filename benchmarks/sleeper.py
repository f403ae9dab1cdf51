"""A stand-in estimator that takes time but no CPU, so that many workers fit on one machine."""

import time

import numpy as np

from admm_cms import Capture, Estimate


def nap(capture: Capture, pause_s: float) -> Estimate:
    """Two paths, and as many candidates as a real method leaves to be stored."""
    time.sleep(pause_s)
    values = np.abs(capture.bands[0].y.ravel()[:16])
    values = values / values.max()
    return Estimate([0, 45], [40, 45], candidates=Estimate(90 * values, 200 * values, values))
