"""What a user can choose about a report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from cms_sweep.analysis.rescoring import Criteria


@dataclass(frozen=True, kw_only=True)
class Options:
    """The defaults give the report that closes a run.

    Attributes:
        criteria: Another threshold or tolerance.
        methods: The methods to show, in this order.
        labels: Names to show in place of those of methods or cases.
        style: `ieee`, the name of a Matplotlib style, or an .mplstyle file.
        figures: The figures to draw, in place of the usual ones.
        x: The dimension along the horizontal axis.
        y: That along the vertical axis of a heat map.
    """

    criteria: Criteria = Criteria()
    methods: Sequence[str] | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    style: str | None = None
    figures: Sequence[str] | None = None
    x: str | None = None
    y: str | None = None
