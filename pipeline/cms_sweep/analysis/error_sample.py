"""One point's errors or metrics, for their percentiles, in bounded memory."""

import numpy as np

from admm_cms.model.arrays import Array

PERCENTS = np.arange(101)
MOST_VALUES = 3_000_000
_GOLDEN = (5**0.5 - 1) / 2
"""Its multiples spread evenly, and fall in step with no cycle of a scene's links."""


class ErrorSample:
    """All errors up to `MOST_VALUES`. Past that, those of an evenly spread share of the trials."""

    def __init__(self) -> None:
        self.share = 1.0
        self._blocks: list[tuple[Array, Array]] = []

    def add(self, positions: Array, errors: Array) -> None:
        """Add kinds x methods x trials x targets, which is NaN where a target is unmatched."""
        self._blocks.append(self._thinned(positions * _GOLDEN % 1, errors))
        while sum(kept.size for _, kept in self._blocks) > max(MOST_VALUES, errors.size):
            self.share /= 2
            self._blocks = [self._thinned(*block) for block in self._blocks]

    def _thinned(self, lots: Array, errors: Array) -> tuple[Array, Array]:
        kept = lots < self.share
        return lots[kept], errors[:, :, kept]

    def percentiles(self) -> Array:
        """Kinds x methods x `PERCENTS`, interpolated linearly as by `numpy.nanpercentile`."""
        errors = np.concatenate([kept for _, kept in self._blocks], axis=2)
        result = np.full((*errors.shape[:2], PERCENTS.size), np.nan)
        for index in np.ndindex(errors.shape[:2]):
            known = np.sort(errors[index][~np.isnan(errors[index])])
            if known.size:
                places = PERCENTS / 100 * (known.size - 1)
                finite = np.where(np.isfinite(known), known, 0)
                result[index] = np.interp(places, np.arange(known.size), finite)
                for nearest in (
                    known[np.floor(places).astype(int)],
                    known[np.ceil(places).astype(int)],
                ):
                    result[index] = np.where(np.isinf(nearest), nearest, result[index])
        return result
