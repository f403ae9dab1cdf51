"""Wireless InSite's propagation paths, `NAME.paths.tNNN_NN.rNNN.p2m`.

After the comments comes the number of receivers. Each receiver has a line with its number and its
count of paths and, if it has any, a line of totals. Each path has a line of values, a line such as
`Tx-R-D-Rx`, and a line of coordinates for each of those points.
"""

import itertools
import math
from array import array
from dataclasses import replace
from pathlib import Path

import numpy as np

from admm_cms.formats import path_limits
from admm_cms.formats.rays import (
    Mount,
    Rays,
    Routes,
    from_power_and_phase,
    seen_by_array,
    settle_carrier,
)
from admm_cms.formats.text import decode, reading
from admm_cms.model import limits
from admm_cms.model.errors import InputError, require
from admm_cms.simulation.scenes.links import LinkSet

_SPREADING = {"D", "DS"}
"""Diffraction and diffuse scattering."""
_TITLE_LINES = 100


def read_insite(file: Path, mount: Mount, carrier_hz: float | None, power_dbm: float) -> LinkSet:
    """The links to each receiver, traced at this carrier and transmit power."""
    with reading(file, path_limits.FILE_BYTES):
        carrier_hz = settle_carrier(None, carrier_hz, "scene.carrier_hz")
        parser = _Parser(decode(file.read_bytes()))
        parser.read_receivers()
        values = np.array(parser.values).reshape(-1, parser.n_values or 7).T
        received_dbm, delay_s = values[0], values[-5]
        near, far = values[-4:-2], values[-2:]
        if mount.array_at == "transmitter":
            near, far = far, near
        zenith_deg, azimuth_deg = near
        notes = []
        phase_deg = cycles = np.zeros(delay_s.size)
        if len(values) == 7:
            phase_deg, cycles = values[1], carrier_hz * np.clip(delay_s, 0, 1)
        else:
            notes.append(f"{file.name} has no phases: each path gets only that of its delay")
        rays = Rays(
            names=tuple(parser.names),
            carrier_hz=carrier_hz,
            link=np.array(parser.link, int),
            azimuth_deg=azimuth_deg,
            zenith_deg=zenith_deg,
            delay_s=delay_s,
            gain=from_power_and_phase(received_dbm - power_dbm, phase_deg, cycles),
            routes=Routes(
                np.array(parser.corner_ray, int),
                np.array(parser.corner_m).reshape(-1, 3),
                np.array(parser.corner_spreads, bool),
            ),
            far_direction_deg=(far[1], far[0]),
            span_m=np.array(parser.span_m).reshape(-1, 3),
        )
        return replace(seen_by_array(rays, mount), notes=tuple(notes))


class _Parser:
    """Goes through the lines once, and gathers flat columns."""

    def __init__(self, text: str) -> None:
        self._lines = (
            (number, words)
            for number, line in path_limits.numbered_lines(text)
            if (words := line.split()) and not words[0].startswith("#")
        )
        self._line = 0
        self.names: dict[str, None] = {}
        self.n_values = 0
        self.link, self.corner_ray, self.corner_spreads = array("q"), array("q"), array("b")
        self.values, self.corner_m, self.span_m = array("d"), array("d"), array("d")

    def read_receivers(self) -> None:
        """Read the whole file."""
        n_receivers = self._receiver_count()
        limits.within("receivers", n_receivers, path_limits.LINKS)
        for link in range(n_receivers):
            number, n_paths = self._numbers("a receiver's number and its count of paths", 2)
            name = f"{number:.0f}"
            if not (number.is_integer() and n_paths.is_integer() and n_paths >= 0):
                raise self._error("a receiver's number and its count of paths must be whole")
            if name in self.names:
                raise self._error(f"receiver {name} is listed twice")
            if n_paths > limits.PATHS:
                limits.within(f"paths of receiver {name}", n_paths, limits.PATHS)
            self.names[name] = None
            if n_paths:
                self._numbers("a receiver's power, mean delay and delay spread", 3)
            span_m = [math.nan] * 3
            for _ in range(int(n_paths)):
                span_m = self._read_path(link)
            self.span_m.extend(span_m)
        self._line, more = next(self._lines, (self._line, []))
        if more:
            raise self._error(f"the file goes on after its {n_receivers} receivers")

    def _receiver_count(self) -> int:
        for line, words in itertools.islice(self._lines, _TITLE_LINES):
            if len(words) == 1 and words[0].isdecimal() and len(words[0]) < 20:
                self._line = line
                return int(words[0])
        raise InputError("has no count of receivers: is it InSite's .paths.p2m file?")

    def _read_path(self, link: int) -> list[float]:
        """Returns the step from its transmitter to its receiver."""
        what = "a path's 9 values, or 8 without the phase, as in a .paths.p2m file"
        _, n_interactions, *values = self._numbers(what, 8, 9)
        self.n_values = self.n_values or len(values)
        if len(values) != self.n_values:
            raise self._error("some paths have a phase, and others have none")
        route = "".join(self._words("a route such as Tx-R-Rx")).upper().split("-")
        if route[0] != "TX" or route[-1] != "RX" or len(route) != n_interactions + 2:
            raise self._error(f"expected a route such as Tx-R-Rx, with {n_interactions:g} between")
        corners = [self._numbers("a point's three coordinates", 3) for _ in route]
        if not _SPREADING.isdisjoint(route):
            for kind, corner in zip(route, corners, strict=True):
                self.corner_ray.append(len(self.link))
                self.corner_m.extend(corner)
                self.corner_spreads.append(kind in _SPREADING)
        self.link.append(link)
        self.values.extend(values)
        return [end - start for start, end in zip(corners[0], corners[-1], strict=True)]

    def _words(self, what: str) -> list[str]:
        self._line, words = next(self._lines, (self._line, []))
        require(words, f"is cut short: after line {self._line} should come {what}")
        return words

    def _numbers(self, what: str, *counts: int) -> list[float]:
        words = self._words(what)
        try:
            if len(words) in counts:
                return list(map(float, words))
        except ValueError:
            pass
        raise self._error(f"expected {what}, but found {' '.join(words)[:80]!r}")

    def _error(self, problem: str) -> InputError:
        return InputError(f"line {self._line}: {problem}")
