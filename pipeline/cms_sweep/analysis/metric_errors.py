"""A metric that is an error with a bound, such as that of the user's position."""

from typing import NamedTuple

import numpy as np

from admm_cms.model.arrays import Array
from cms_sweep.store.variables import Cells


class MetricError(NamedTuple):
    """Such a metric. It is infinite in a trial that gave no answer, and NaN if none was asked for.

    Attributes:
        variable: Where the cells hold it.
        bound: Where they hold its bound.
        stem: The start of its columns' names.
        unit: Their end.
        title: Its name in a sentence.
    """

    variable: str
    bound: str
    stem: str
    unit: str
    title: str

    def named(self, word: str) -> str:
        """One of its columns: `user_rmse_m` for the word "rmse"."""
        return f"{self.stem}_{word}_{self.unit}"

    @property
    def share(self) -> str:
        """The column of the share of trials that gave an answer."""
        return f"{self.stem}_answered"

    @property
    def figure(self) -> str:
        """The figure of its columns. That of its CDF ends in `_cdf`."""
        return f"{self.stem}_error"

    def names(self) -> set[str]:
        """All its columns and figures."""
        words = "error", "rmse", "rmse_low", "rmse_high", "median", "p90", "bound", "median_bound"
        return {*map(self.named, words), self.share, self.figure}

    def sums(self, cells: Cells, done: Array) -> dict[object, Array]:
        """What a tally adds for the error and its bound, as methods x trials."""
        sums: dict[object, Array] = {}
        for name in self.variable, self.bound:
            values = np.where(done, cells[name], np.nan)
            finite = np.where(np.isfinite(values), values, 0)
            sums["sum", name], sums["squares", name] = finite, finite**2
            sums["count", name], sums["given", name] = np.isfinite(values), ~np.isnan(values)
        return sums


def percentile_column(name: str) -> str:
    """The curve of a metric's percentiles, from the name of its mean."""
    return f"{name}_percentile_of_trials"
