"""What a sweep measures in each trial, beside the score. A new metric is a file and a line here."""

from collections.abc import Collection

from admm_cms.evaluation.metrics import channel_error, set_distance, user_position
from admm_cms.evaluation.metrics.base import Metric, Quantity, Trial

METRICS: tuple[Metric, ...] = (
    set_distance.METRIC,
    channel_error.METRIC,
    user_position.METRIC,
)


def metrics_for(sections: Collection[str]) -> list[Metric]:
    """Those that every sweep has, and those that these sections of its config ask for."""
    return [metric for metric in METRICS if metric.section in (None, *sections)]


__all__ = ["METRICS", "Metric", "Quantity", "Trial", "metrics_for"]
