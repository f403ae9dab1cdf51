"""Which cells to run next, in batches of a few seconds."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from admm_cms.model.arrays import Array
from cms_sweep.config.plan import Plan
from cms_sweep.config.setup import Setup
from cms_sweep.config.tree import lookup
from cms_sweep.execution.ledger import Ledger, checkpoints, is_done, narrow_enough
from cms_sweep.execution.stored_cells import StoredCells
from cms_sweep.execution.worker import Outcome, Task
from cms_sweep.store.layout import Point
from cms_sweep.store.metric_changes import metrics_in
from cms_sweep.store.results import Store
from cms_sweep.store.unmeasured import as_text
from cms_sweep.store.variables import DONE, FAILED, NOT_RUN, Cells

BATCH_S, SHORTEST_BATCH_S = 4.0, 0.1
BATCHES_PER_S = 40
"""With many workers, batches get longer, so that no more than this many reach the driver."""
SUSPECT_DEATHS = 2
"""From this many dead workers on, a batch is halved each time, and only one such runs at once."""
FATAL_DEATHS = 5
"""A single cell under which this many workers died counts as failed."""


@dataclass
class PointState:
    """A point of the plan, and how far its trials have been handed out.

    Trials count by their position in the store.
    """

    point: Point
    setup: Setup
    level: float
    running: Array
    """The methods that run here, and that the stopping rule has not ended."""
    stages: deque[int]
    """The trials before which the stopping rule is next applied, and last the plan's end."""
    next_trial: int
    open_batches: int = 0
    """Those that have been cut but have not come back."""
    cell_s: float | None = None


@dataclass(frozen=True)
class Batch:
    """Some cells at a point."""

    place: PointState
    trials: Array
    wanted: Array
    """Methods x trials."""
    deaths: int = 0
    """Workers that died while they had these cells."""
    stored: Cells | None = None
    """If the cells are done but lack a metric, their variables."""


class Backlog:
    """Hands out each cell that is missing, has failed or lacks a metric, once."""

    def __init__(self, plan: Plan, store: Store) -> None:
        layout, sweep = store.layout, plan.config.sweep
        self.methods = np.array([layout.methods.index(name) for name in plan.methods])
        self._names, self._ledger, self._layout = plan.methods, Ledger(store), layout
        self._start = sweep.first_trial - layout.first_trial
        self._end, self._half_width = self._start + sweep.trials, sweep.stop_half_width
        stages = [*checkpoints(self._end), self._end] if self._half_width else [self._end]
        fixed = {key: lookup(plan.job.config, key) for key in layout.axes if key not in plan.axes}
        places = []
        for values, setup in plan.setups.items():
            settings = fixed | dict(zip(plan.axes, values, strict=True))
            for level in plan.levels:
                running = np.array([name in setup.methods for name in plan.methods])
                point = layout.point(level, settings)
                places.append(PointState(point, setup, level, running, deque(stages), self._start))
        # In bit-reversed order, the first points span the sweep, and so predict its time.
        order = sorted(range(len(places)), key=lambda index: f"{index:020b}"[::-1])
        self._ready = deque(places[index] for index in order)
        self._returned: deque[Batch] = deque()
        self._suspects: deque[Batch] = deque()
        self._suspect_is_running = False
        self._cell_s: float | None = None
        self.n_points, self.done, self.failed, self.failed_anew = len(places), 0, 0, 0
        self.left = sum(int(self._missing(p, self._start, self._end).sum()) for p in places)
        """Cells still to run, if the stopping rule ends no further point."""
        self.had_results = self.left < sum(p.running.sum() for p in places) * sweep.trials
        self._manifest, self._places = store.manifest, {place.point: place for place in places}
        setups, trials = {p.point: p.setup for p in places}, range(self._start, self._end)
        self.stored = StoredCells(store, self._ledger, self.methods, setups, trials)
        self._measure_s: float | None = None
        self.left += self.stored.count
        for place in places:
            self._apply_stopping_rule(place)

    def take(self, n_workers: int) -> Batch | None:
        """The next batch, or None until another comes back."""
        if self._suspects and not self._suspect_is_running:
            self._suspect_is_running = True
            return self._suspects.popleft()
        if self._returned:
            return self._returned.popleft()
        # These come first, since a new trial may make the store change its layout.
        if piece := self.stored.take(self._size(self._measure_s, n_workers)):
            self._places[piece.point].open_batches += 1
            return Batch(self._places[piece.point], piece.trials, piece.wanted, 0, piece.stored)
        while self._ready:
            place = self._ready.popleft()
            if batch := self._cut(place, n_workers):
                # Finishing a point before the next keeps the writes few. But until something
                # works, try all points in turn, so that one bad point does not end the sweep.
                self._ready.insert(0 if self.done else len(self._ready), place)
                return batch
            self._apply_stopping_rule(place)
        return None

    def task(self, batch: Batch, n_workers: int) -> Task:
        """What the worker gets."""
        place, numbers = batch.place, batch.trials + self._layout.first_trial
        setup = replace(place.setup, scene=place.setup.scene.for_trials(numbers))
        deadline_s = 1.5 * batch_seconds(n_workers)
        left_out = set(metrics_in(self._manifest.config_at(place.point))) - set(setup.metric_keys)
        cells = self._names, numbers, batch.wanted
        return Task(setup, place.level, *cells, deadline_s, batch.stored, as_text(left_out))

    def record(self, batch: Batch, outcome: Outcome) -> None:
        """Take in a batch, and queue any cells of it that the worker had no time for."""
        place, status = batch.place, outcome.cells["status"]
        before = self._ledger.state[place.point][np.ix_(self.methods, batch.trials)]
        if batch.stored is None:
            self._ledger.record(place.point, self.methods, batch.trials, outcome.cells)
        done, failed = int((status == DONE).sum()), int((status == FAILED).sum())
        self.done, self.failed = self.done + done, self.failed + failed
        self.failed_anew += int(((status == FAILED) & (before != FAILED)).sum())
        self.left -= done + failed
        if done and batch.stored is not None:
            self._measure_s = outcome.seconds / (done + failed)
        elif done:
            place.cell_s = self._cell_s = outcome.seconds / (done + failed)
        self._close(batch)
        rest = batch.wanted & (status == NOT_RUN)
        if rest.any():
            self._queue(self._returned, replace(batch, wanted=rest, deaths=0), halve=True)
        self._apply_stopping_rule(place)

    def retry(self, batch: Batch) -> bool:
        """Requeue a batch whose worker died. Return False for one cell that always kills it."""
        deaths = batch.deaths + 1
        if batch.wanted.sum() > 1:
            deaths = min(deaths, SUSPECT_DEATHS)
        elif deaths >= FATAL_DEATHS:
            return False
        self._close(batch)
        is_suspect = deaths >= SUSPECT_DEATHS
        queue = self._suspects if is_suspect else self._returned
        self._queue(queue, replace(batch, deaths=deaths), halve=is_suspect)
        return True

    def _state(self, place: PointState, start: int, stop: int) -> Array:
        return self._ledger.state[place.point][self.methods, start:stop]

    def _missing(self, place: PointState, start: int, stop: int) -> Array:
        return ~is_done(self._state(place, start, stop)) & place.running[:, None]

    def _close(self, batch: Batch) -> None:
        batch.place.open_batches -= 1
        if batch.deaths >= SUSPECT_DEATHS:
            self._suspect_is_running = False

    def _queue(self, queue: deque[Batch], batch: Batch, *, halve: bool) -> None:
        rank = np.cumsum(batch.wanted.T).reshape(batch.wanted.T.shape).T
        first = rank <= (rank.max() + 1) // 2 if halve else rank > 0
        for wanted in batch.wanted & first, batch.wanted & ~first:
            if (used := wanted.any(axis=0)).any():
                batch.place.open_batches += 1
                stored = batch.stored and {n: v[:, used] for n, v in batch.stored.items()}
                trials = batch.trials[used]
                queue.append(replace(batch, trials=trials, wanted=wanted[:, used], stored=stored))

    def _size(self, cell_s: float | None, n_workers: int) -> float:
        """The cells in a batch. Batches shrink towards the end, so that workers finish together."""
        if not cell_s:
            return 1
        shortest_s = max(SHORTEST_BATCH_S, n_workers / BATCHES_PER_S / 4)
        share = max(self.left / (3 * n_workers), shortest_s / cell_s)
        return min(batch_seconds(n_workers) / cell_s, share)

    def _cut(self, place: PointState, n_workers: int) -> Batch | None:
        """A batch from the point's current stage."""
        size = self._size(place.cell_s or self._cell_s, n_workers)
        while place.next_trial < place.stages[0]:
            start = place.next_trial
            stop = min(start + self._layout.block_trials, place.stages[0])
            wanted = self._missing(place, start, stop)
            count = max(1, int(np.searchsorted(np.cumsum(wanted.sum(axis=0)), size, "right")))
            place.next_trial += count
            if (used := np.flatnonzero(wanted[:, :count].any(axis=0))).size:
                place.open_batches += 1
                return Batch(place, start + used, wanted[:, used])
        return None

    def _apply_stopping_rule(self, place: PointState) -> None:
        """End methods at a point, for as long as its current stage is complete."""
        reopened = False
        while not place.open_batches and len(place.stages) > 1 and self._half_width:
            count = place.stages[0]
            if self._missing(place, place.next_trial, count).any():
                break
            ended = place.running & narrow_enough(self._state(place, 0, count), self._half_width)
            self.left -= int(self._missing(place, count, self._end)[ended].sum())
            reopened |= place.next_trial == count
            place.running &= ~ended
            place.next_trial = count
            place.stages.popleft()
        if reopened and place.running.any():
            self._ready.appendleft(place)


def batch_seconds(n_workers: int) -> float:
    """How long a batch should take."""
    return max(BATCH_S, n_workers / BATCHES_PER_S)
