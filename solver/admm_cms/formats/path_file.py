"""`scene=paths`: a scene that files describe."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from admm_cms.evaluation.tolerance import Tolerance
from admm_cms.formats.deepmimo import is_deepmimo, read_deepmimo
from admm_cms.formats.insite import read_insite
from admm_cms.formats.old_deepmimo import refuse_old_deepmimo
from admm_cms.formats.path_list import read_csv
from admm_cms.formats.rays import End, Mount
from admm_cms.formats.runs import JOIN_TOLERANCE, combine
from admm_cms.model.arrays import vector
from admm_cms.model.capture import Capture
from admm_cms.model.channel import Channel
from admm_cms.model.errors import require, require_range
from admm_cms.simulation.scenes.base import Scene, Split
from admm_cms.simulation.scenes.links import LinkSet
from admm_cms.simulation.scenes.path_list import PathList
from admm_cms.simulation.scenes.scoring import Scoring
from admm_cms.simulation.system import System

_MANY_LINKS = 1000


@dataclass(frozen=True, kw_only=True)
class PathFile(Scene):
    """Ray-traced links in files. Trial t takes link t, and starts over after the last.

    Reference: docs/channels.md.

    Attributes:
        file: A CSV path list, a DeepMIMO 4 scenario folder or a Wireless InSite `.paths.p2m` file,
            or several. Those at different carriers become bands of the same links, and those at the
            same carrier add links.
        heading_deg: The array's broadside, anticlockwise from the ray tracer's x axis.
        array_at: Whether the array stands at the ray tracer's `receiver` or its `transmitter`.
        front_only: Whether to drop the paths from behind the array.
        user_heading_deg: The broadside of the array at the other end, from the same axis.
        user_speed_m_s: How fast that end moves, on the level. It adds to any traced Doppler shift.
        user_course_deg: Where to. `None` is along its heading.
        carrier_hz: The carrier of each file, or of all, where the files do not state it.
        traced_power_dbm: The transmit power with which InSite traced.
        join: How far a path's angles and delay may differ between carriers.
        first_delay_ns: Shifts each link's delays, so that the earliest is this. `None`: no shift.
        shuffle: Whether the links come in a fixed random order, not in that of the files.
        train_share: The share of the links that sweeps leave out, and `split="train"` draws from.
        scoring: Which paths are the targets.
        dense: Diffuse multipath on top of the paths.
        range_m: Replaces the radius of every path's wavefront, in a spherical system.
        phase_spread_deg: How far a path's phase strays between bands. `None` keeps the files'.
    """

    file: str | tuple[str, ...] | None
    heading_deg: float = 0.0
    array_at: End = "receiver"
    front_only: bool = False
    user_heading_deg: float = 0.0
    user_speed_m_s: float = 0.0
    user_course_deg: float | None = None
    carrier_hz: float | tuple[float, ...] | None = None
    traced_power_dbm: float = 0.0
    join: Tolerance = JOIN_TOLERANCE
    first_delay_ns: float | None = None
    shuffle: bool = False
    train_share: float = 0.0
    scoring: Scoring = Scoring()

    def __post_init__(self) -> None:
        require(self.file, "file is not set: add scene.file=FILE.csv")
        require_range("traced_power_dbm", self.traced_power_dbm, -300, 300)
        require_range("train_share", self.train_share, 0, 1)
        if self.first_delay_ns is not None:
            require_range("first_delay_ns", self.first_delay_ns, 0, 1e9)
            require(
                not 0 < self.first_delay_ns < 1e-3,
                f"first_delay_ns is {self.first_delay_ns:g}, which looks like seconds",
            )

    def load(self) -> PathList | LinkSet:
        """The links. Their `names` say which link each trial takes."""
        return self._loaded

    def draw(self, system: System, rng: np.random.Generator) -> Channel:
        """A link at random.

        Args:
            system: Its carriers choose the bands.
            rng: Picks the link.

        Returns:
            The paths, with gains for 1 W as bands x paths.
        """
        return self._loaded.draw(system, rng)

    def draw_trial(self, system: System, rng: np.random.Generator, trial: int) -> Channel:
        """The trial's link.

        Args:
            system: Its carriers choose the bands.
            rng: Not used, as the files fix the paths.
            trial: It counts from 0.

        Returns:
            The paths, with gains for 1 W as bands x paths.
        """
        return self._loaded.draw_trial(system, rng, trial)

    def for_split(self, split: Split) -> Scene:
        """The links of one split.

        Args:
            split: "test" for those of a sweep, or "train".

        Returns:
            A scene of these links.
        """
        return self._loaded.for_split(split)

    def targets(self, capture: Capture, truth: Channel) -> Channel:
        """The paths that `scoring` picks.

        Args:
            capture: Its sizes set the resolution, and its `noise_var` what is visible.
            truth: All paths of that capture.

        Returns:
            The paths to score an estimate against.
        """
        return self._loaded.targets(capture, truth)

    @cached_property
    def _loaded(self) -> PathList | LinkSet:
        names = self.file if isinstance(self.file, list | tuple) else [self.file]
        files = [Path(str(name)).expanduser() for name in names]
        carriers = self._carriers(len(files))
        runs = [self._read(*entry) for entry in zip(files, carriers, strict=True)]
        links = combine(runs, self.join).without_empty_links()
        if self.first_delay_ns is not None:
            links = links.starting_at(self.first_delay_ns)
        notes = links.notes
        if self.shuffle:
            links = links.with_links(np.random.default_rng(0).permutation(len(links)))
        elif len(links) > _MANY_LINKS:
            notes += (
                f"the trials take the {len(links):,} links in the order of the file: for fewer "
                "trials than links, scene.shuffle=true gives a fair sample",
            )
        links = replace(
            links,
            scoring=self.scoring,
            dense=self.dense,
            range_m=self.range_m,
            phase_spread_deg=self.phase_spread_deg,
            notes=notes,
        )
        if self.train_share:
            links = links.holding_out(self.train_share)
        elif len(links) == 1 and len(files) == 1 and _format(files[0]) == "csv":
            return links[0]
        one_range = self.range_m is None or np.size(self.range_m) == 1
        require(one_range, "scene.range_m must be one value for a set of links")
        return links

    def _carriers(self, n_files: int) -> list[float | None]:
        if self.carrier_hz is None:
            return [None] * n_files
        carriers = vector("scene.carrier_hz", self.carrier_hz)
        require(
            carriers.size in (1, n_files),
            f"scene.carrier_hz has {carriers.size} values, but scene.file names {n_files}: a run "
            "has one carrier",
        )
        return np.resize(carriers, n_files).tolist()

    def _read(self, file: Path, carrier_hz: float | None) -> LinkSet:
        mount = Mount(**{field.name: getattr(self, field.name) for field in fields(Mount)})
        refuse_old_deepmimo(file)
        if _format(file) == "insite":
            return read_insite(file, mount, carrier_hz, self.traced_power_dbm)
        require(
            self.traced_power_dbm == 0,
            f"scene.traced_power_dbm is only for InSite's files: the gains in {file} are for 1 W",
        )
        if _format(file) == "deepmimo":
            return read_deepmimo(file, mount, carrier_hz)
        require(
            mount == Mount() and carrier_hz is None,
            f"{file} is a path list, which states its carriers and its angles from broadside: "
            "scene.heading_deg, array_at, front_only, carrier_hz and user_* are for the ray "
            "tracers' files",
        )
        return read_csv(file)


def _format(file: Path) -> str:
    if is_deepmimo(file):
        return "deepmimo"
    if ".p2m" in (suffix.lower() for suffix in file.suffixes) and file.suffix.lower() != ".csv":
        return "insite"
    return "csv"
