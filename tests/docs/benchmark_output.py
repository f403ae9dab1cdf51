"""What any benchmark's output must be like, even in its smallest form."""

import itertools
import math
import re

RANGES = {
    "srp|(angles_)?covered|asked|measured": (0, 1),
    "rmse?/bound|rms/std|pooled|each|RMSE / stated": (0.01, 5),
    "miscounted|silent": (0, 0),
    r"paths|found|true_of_\d+|trials": (1, math.inf),
    r"(?!numpy_iteration_)(.*_)?(s|seconds|ms|mb|mib|ffts|core_hours)": (1e-9, math.inf),
}
"""By the column's name. A time of `numpy` iterations is a difference, which noise can swamp."""

MAY_HAVE_GAPS = {"covered", "half_width_deg", "warned", "Bound, ns"}
"""Elsewhere a gap is a NaN, which tables print as a dash."""
NEED_A_LONG_RUN = {"share_working"}


def entries(line):
    """Of a row in Markdown or in aligned columns. A sentence has one."""
    if line.startswith("|"):
        return [entry.strip() or "-" for entry in line.strip("|").split("|")]
    return re.split(r" {2,}", line.strip())


def number(entry):
    try:
        return float(entry.removesuffix("%"))
    except ValueError:
        return None


def assert_plausible(output):
    """Tables are whole and in range, and every other line gives a measured figure."""
    assert not re.search(r"(?i)\b(nan|inf)\b", output), output
    lines = [entries(line) for line in output.splitlines() if line.strip("|- ")]
    assert lines, "nothing was printed"
    for width, group in itertools.groupby(lines, len):
        if width == 1:
            for (sentence,) in group:
                assert re.search(r": [\d.]+ \w", sentence), f"no figure with a unit: {sentence}"
        else:
            header, *rows = group
            assert_table_is_plausible(header, [row for row in rows if row != header])


def assert_table_is_plausible(header, rows):
    assert rows, f"a line that fits no table, or a table without rows: {header}"
    assert all(any(number(entry) is not None for entry in row) for row in rows), rows
    for name, *column in zip(header, *rows, strict=True):
        if name in NEED_A_LONG_RUN:
            continue
        known = [entry for entry in column if entry != "-"]
        assert known and (known == column or name in MAY_HAVE_GAPS), f"{name} has gaps: {column}"
        for pattern, (least, most) in RANGES.items():
            if re.fullmatch(pattern, name):
                assert all(least <= float(entry) <= most for entry in known), f"{name}: {column}"
