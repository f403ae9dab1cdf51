"""What a sweep compared and what came out, for a reader who has not met SRP."""

import numpy as np

from admm_cms.model.parameters import PARAMETERS
from cms_sweep.analysis.crossings import SRP_LEVEL
from cms_sweep.analysis.summary import Summary, all_methods_at
from cms_sweep.report.display_names import Names, key_in_words
from cms_sweep.store.marks import THIN

MOST_NAMES = 3
_OFTEN = f"{round(10 * SRP_LEVEL)} of 10 trials"


def what_was_compared(summary: Summary) -> str:
    """The methods, the trials, and what counts as a success."""
    trials = summary.points["trials"]
    counts = [f"{count:,.0f}" for count in (trials[trials > 0].min(initial=np.inf), trials.max())]
    n_methods, n_points = (
        trials.reshape(len(trials), -1).any(axis=1).sum(),
        trials.any(axis=0).sum(),
    )
    if not n_methods:
        return ""
    who = f"{n_methods} methods each" if n_methods > 1 else "One method"
    varying = [name for name, values in summary.dims.items() if len(values) > 1]
    where = f" at each of {n_points:,} settings" * int(n_points > 1)
    if varying == [summary.level] and n_points > 1:
        where = f" at each of {n_points:,} {key_in_words(summary.level)[0]}s"
    return (
        f"{who} looked for the paths in {' to '.join(dict.fromkeys(counts))} simulated "
        f"capture{'s' * int(trials.max() > 1)}{where}. A trial succeeds if it finds every target "
        f"path{_closeness(summary)}, and no false one. SRP is the share of trials that succeed."
    )


def what_came_out(summary: Summary, names: Names) -> str:
    """Which method did best, where one curve or one point for each method tells that."""
    trials = summary.points["trials"]
    ran = np.argwhere(trials.any(axis=0))
    if len(ran) == 1:
        return _at_one_point(summary, names, tuple(ran[0].tolist()))
    if len(np.unique(ran[:, 1:], axis=0)) == 1:
        return _along_the_level(summary, names, tuple(ran[0, 1:].tolist()))
    return ""


def _closeness(summary: Summary) -> str:
    """Such as " within 2 degrees and 2 ns"."""
    ran, limits = summary.points["trials"] > 0, []
    for kind in sorted(summary.parameter_errors, key=lambda kind: PARAMETERS.index(kind.stored)):
        values = np.unique(summary.points[f"tolerance_{kind.shown.name}"][ran])
        if values.size > 1:
            return " within the tolerance"
        if not np.isnan(values[0]):
            unit = kind.stored.unit_text
            is_one = values[0] == 1 and unit == "degrees"
            limits.append(f"{values[0]:g} {unit.removesuffix('s') if is_one else unit}")
    return f" within {_listed(limits) if len(limits) == 2 else 'the tolerance'}"


def _at_one_point(summary: Summary, names: Names, point: tuple[int, ...]) -> str:
    here = all_methods_at(point)
    srp, low, high = (summary.points[n][here] for n in ("srp", "srp_low", "srp_high"))
    rows = np.flatnonzero(~np.isnan(srp) & ~summary.marks[THIN][here])
    if rows.size < 2:
        return ""
    best = rows[srp[rows] == srp[rows].max()]
    if not srp[best[0]]:
        return "No method succeeded in any trial."
    close = [row for row in rows.tolist() if row not in best and high[row] >= low[best].min()]
    text = f"{_named(summary, names, best)} succeeded most often, in {srp[best[0]]:.0%} of trials."
    return text + _too_close(summary, names, close)


def _along_the_level(summary: Summary, names: Names, axes: tuple[int, ...]) -> str:
    stem, suffix = summary.level.split("_")
    words, unit = key_in_words(summary.level)
    at, low, high, first, last = (
        summary.crossings[name.format(suffix)][all_methods_at(axes)]
        for name in (f"{stem}_{{}}", f"{stem}_low_{{}}", f"{stem}_high_{{}}", "from_{}", "to_{}")
    )
    reached = np.flatnonzero(at < np.inf)
    never = np.flatnonzero(at == np.inf)
    if not reached.size:
        text = f"No method succeeds in {_OFTEN} at any {words} that it was tried at."
        return text if never.size else ""
    best = reached[at[reached] == at[reached].min()]
    who, s = _named(summary, names, best), "s" * int(best.size == 1)
    if np.isinf(at[best[0]]):
        text = f"{who} already succeed{s} in {_OFTEN} at {first[best].max():g} {unit}."
    else:
        text = f"To succeed in {_OFTEN}, {who} need{s} a {words} of {at[best[0]]:.1f} {unit}"
        text = text.replace("a SNR", "an SNR")
        text += ", the least of all." if reached.size > best.size else "."
        if np.isposinf(high[best]).any():
            text += " That may be too low, since its interval has no upper end."
        # A curve that starts higher, or ends lower, may be the better one.
        unknown = [row for row in never.tolist() if last[row] < at[best[0]]]
        close = [
            row for row in reached.tolist() if row not in best and low[row] <= high[best].max()
        ]
        text += _too_close(summary, names, close + unknown)
    if never.size:
        verb = "does" if never.size == 1 else "do"
        text += f" {_named(summary, names, never)} {verb} not get there in this sweep."
    return text


def _too_close(summary: Summary, names: Names, rows: list[int]) -> str:
    if not rows:
        return ""
    who = _named(summary, names, rows, "or")
    return f" With so few trials, {who} may be as good."


def _named(summary: Summary, names: Names, rows: np.ndarray | list[int], word: str = "and") -> str:
    texts = [names.method(summary.methods[row]) for row in rows]
    if len(texts) > MOST_NAMES:
        further = len(texts) - MOST_NAMES + 1
        texts[MOST_NAMES - 1 :] = [f"{'one of ' * (word == 'or')}{further} more"]
    return _listed(texts, word)


def _listed(texts: list[str], word: str = "and") -> str:
    return f"{', '.join(texts[:-1])} {word} {texts[-1]}" if len(texts) > 1 else texts[0]
