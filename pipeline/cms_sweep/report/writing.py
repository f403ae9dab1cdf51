"""The steps of a report."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cms_sweep.analysis.source import StoreSource
from cms_sweep.analysis.summary import summarise
from cms_sweep.console import say
from cms_sweep.outputs import write_output
from cms_sweep.report.arrangement import MAX_PANELS, Arrangement
from cms_sweep.report.catalogue import FEWEST_TRIALS, Drawn, figure_kind, usual_figures
from cms_sweep.report.commands import repeating_commands
from cms_sweep.report.display_names import Names
from cms_sweep.report.freshness import Written, fingerprint, recall, remember
from cms_sweep.report.latex import latex_source
from cms_sweep.report.options import Options
from cms_sweep.report.page import Page, Picture, failure_table, page_source
from cms_sweep.report.readable_tables import ReadableTables
from cms_sweep.report.tables import write_tables
from cms_sweep.report.verdict import verdict, wrapped
from cms_sweep.store.profiles import NAME as PROFILES
from cms_sweep.store.profiles import load_profiles
from cms_sweep.store.results import Store

MAX_NOTES = 12
"""On the terminal. The page has all."""
_PROFILE = "One capture's angle-delay profiles, from above and from two sides."


def write_report(store: Store, folder: Path, options: Options | None = None) -> str:
    """Write the tables, the figures and the page, unless they are up to date.

    Returns:
        The verdict for the terminal. Notes go to stderr.
    """
    options = options or Options()
    inputs = fingerprint(
        [store.path, store.folder / PROFILES], options, store.manifest.attributes()
    )
    written = recall(folder, "report", inputs)
    if written is None:
        written = store.read_steadily(lambda current: _write(current, folder, options))
        if any(file.suffix == ".pdf" for file in written.files):
            remember(folder, "report", inputs, written)
    for note in written.notes[:MAX_NOTES]:
        say("\n".join(wrapped(f"note: {note}")))
    if len(written.notes) > MAX_NOTES:
        say(f"note: the report has {len(written.notes) - MAX_NOTES} more note(s)")
    say(f"report: {written.files[-1]}")
    return written.verdict


def warm_up(folder: Path | None = None) -> None:
    """Load what drawing needs, and draw a folder's profiles: a run can, while its workers start."""
    with _without_collections():
        import matplotlib.backends.backend_pdf  # noqa: F401

        import cms_sweep.report.figures  # noqa: F401

        if folder is not None:
            _profile_files(folder, folder, Options())


@contextmanager
def _without_collections() -> Iterator[None]:
    """Figures have so many small parts that they would keep the garbage collector busy."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _write(store: Store, folder: Path, options: Options) -> Written:
    from cms_sweep.report.figures import draw_figures  # Matplotlib is slow to import.

    summary = summarise(StoreSource(store, options.methods), options.criteria)
    names = Names(summary, options.labels)
    arrangement = Arrangement(summary, names, options.x, y=options.y)
    wanted = [*usual_figures(summary), "profile"] if options.figures is None else options.figures
    kinds = {name: figure_kind(summary, name) for name in wanted if name != "profile"}

    files = write_tables(summary, arrangement.telling_points()[:MAX_PANELS], folder)
    notes = summary.notes + _notes(store, arrangement)
    with _without_collections():
        drawn = draw_figures(summary, names, arrangement, kinds, folder, options.style)
        profile = _profile_files(store.folder, folder, options) if "profile" in wanted else []
    if profile is None:
        notes.append(
            "profile.png is left out: its data are saved when a run ends, for the methods that "
            "give a profile"
        )
    elif profile:
        drawn.append(Drawn("profile", _PROFILE, profile))
    files += [file for figure in drawn for file in figure.files]

    tables, closing = ReadableTables(summary, names).tables(), verdict(summary, names)
    files.append(write_output(folder, "summary.tex", latex_source(tables, summary.notes).encode()))
    hints = []
    if options.figures is None and summary.points["trials"].max() < FEWEST_TRIALS:
        hints.append(f"With fewer than {FEWEST_TRIALS} trials, only the basic figures are drawn.")
    page = Page(
        title=f"admm-cms: {store.folder.resolve().name}",
        verdict=closing,
        notes=notes + hints,
        pictures=[Picture(f.name, f.caption, f.files[0].read_bytes()) for f in drawn],
        tables=tables,
        failures=failure_table(summary, names),
        commands=repeating_commands(store, folder, options),
        config=store.manifest.config,
        versions=store.versions,
    )
    files.append(write_output(folder, "report.html", page_source(page).encode(errors="replace")))
    return Written(closing, notes, files)


def _profile_files(source: Path, folder: Path, options: Options) -> list[Path] | None:
    """The figure of the profiles in `source`, if it has any. More trials do not change it."""
    from cms_sweep.report.profiles import draw_profiles

    inputs = fingerprint([source / PROFILES], options)
    if written := recall(folder, "profile", inputs):
        return written.files
    profiles = load_profiles(source)
    if profiles is None:
        return None
    if options.methods is not None:
        kept = [name in options.methods for name in profiles.method]
        if any(kept):
            profiles = profiles._replace(
                method=profiles.method[kept], profile=profiles.profile[kept]
            )
    files = draw_profiles(profiles, folder, options.labels, options.style) or []
    if files:
        remember(folder, "profile", inputs, Written("", [], files))
    return files


def _notes(store: Store, arrangement: Arrangement) -> list[str]:
    notes = []
    if store.damaged:
        notes.append(
            f"{len(store.damaged)} damaged chunk(s) are left out: the run's command computes them "
            "again"
        )
    if arrangement.count > MAX_PANELS:
        notes.append(
            f"figures show {MAX_PANELS} of {arrangement.count} panels, and tables hold all"
        )
    return notes
