"""From a store to what people read: tables, figures, a page and a short verdict."""

from cms_sweep.report.freshness import discard_report
from cms_sweep.report.writing import warm_up, write_report

__all__ = ["discard_report", "warm_up", "write_report"]
