"""Which of a file's arrays plays which role in a capture."""

import difflib
import math
import re
from typing import Any

import numpy as np

from admm_cms.formats.capture_logs import has_a_band_in_each, joined
from admm_cms.formats.containers import Container
from admm_cms.formats.containers.entries import CELLS, LOG, NUMBERS
from admm_cms.formats.containers.logs import Log
from admm_cms.formats.old_deepmimo import refuse_old_arrays
from admm_cms.formats.text import plain_name
from admm_cms.model.band_arrays import TIMES
from admm_cms.model.errors import InputError, require
from admm_cms.model.position_tables import POSITIONS, TX_POSITIONS

REQUIRED = ("y", "carrier_hz", "subcarrier_spacing_hz")
FREQUENCIES = "frequency_hz"
ROLES = (
    *REQUIRED,
    "pilots",
    "antenna_spacing_m",
    POSITIONS,
    "noise_var",
    "subcarrier_index",
    "n_paths",
    "phase_locked",
    TX_POSITIONS,
    TIMES,
    FREQUENCIES,
)
STORED_AS = {role: role for role in ROLES} | {"n_paths": "known_path_count"}
"""Other programs save an `n_paths` that is not meant to bind an estimator."""

_PER_BAND = ("y", "pilots", "subcarrier_index", POSITIONS, TX_POSITIONS, TIMES, FREQUENCIES)
_COMB = ("carrier_hz", "subcarrier_spacing_hz", "subcarrier_index")
_LIKE_FREQUENCIES = r"f|f_?hz|f_?(vec|axis|list)\w*|freq\w*"
_NOT_THE_RECEIVERS = r"(tx|ue|user|true)_?\w*"
_REFUSED_STEMS = {"pilots": "pilot", "antenna_spacing_m": "antenna_spacing"}
_LOOKS_LIKE = {
    "pilots": r"(\w+_)?(used|mask|valid|active|pilots?|symbols|dmrs|ltf)(_\w+)?",
    "antenna_spacing_m": r"d|d_m|spacing_m|d_?(ant|rx)\w*|(ant|elem|array|rx)\w*(spac|dist|sep)\w*",
    POSITIONS: r"(\w+_)?(ant|elem|array|sensor|rx)\w*(pos|loc|coord|xyz|geom|layout)\w*"
    r"|(pos|positions?|xyz|coords?|coordinates|geometry)(_?[mc]?m|_?(ant|elem|rx)\w*)?",
    "noise_var": r"noise\w*|sigma\w*|n0|\w+_noise",
    "subcarrier_index": r"(sub_?c\w*|sc|tones?|carriers?|freq\w*)_?(ind|idx|ids?$|offset)\w*"
    r"|sub_?carriers|tones|freqs|frequencies\w*",
    "n_paths": r"(n|num)_?paths",
    "phase_locked": r"(is_?)?(phase_?)?(lock(ed)?|coherent)",
    TIMES: r"snapshot_?(times?|interval)\w*",
    "fft_order": r"fft_?(order|shift)\w*",
    "conjugate": r"conj\w*",
}


class Roles:
    """A capture's arrays, gathered from a file and from the user's word.

    Attributes:
        found: The value of each role that has one.
        is_log: Whether the first axis of `y` runs over the entries of a MATLAB log.
    """

    def __init__(self, container: Container, given: dict[str, Any]) -> None:
        self._container, self._used = container, set[str]()
        self.found: dict[str, Any] = {}
        self.is_log = False
        self._home: list[str] = []
        self._other_groups: set[tuple[str, ...]] = set()
        if given.get(FREQUENCIES) is not None:
            given = dict.fromkeys(_COMB) | given
        for role in ROLES:
            if role == FREQUENCIES and "subcarrier_spacing_hz" in self.found and role not in given:
                continue  # The carrier and the spacing say it all.
            value = self._resolve(role, given[role]) if role in given else self._search(role)
            if value is not None:
                self.found[role] = value
            if role == "y":
                self._find_homes()
        if FREQUENCIES in self.found and "subcarrier_index" not in given:
            self.found.pop("subcarrier_index", None)
        if "y" not in self.found or not {"carrier_hz", FREQUENCIES} & set(self.found):
            raise self.lacking()
        if has_a_band_in_each(self.found):
            self.is_log = False
        else:
            for role, value in self.found.items():
                self.found[role] = _without_logs(role, value)
        self._given = given
        self._near_misses = {
            name: warning
            for name in container.entries
            if name not in self._used and (warning := self._near_miss(name, given))
        }

    def warnings(self, antenna_counts: set[int]) -> list[str]:
        """About arrays that look meant for us and are not used, by their names or their shapes."""
        notes = dict(self._near_misses)
        if POSITIONS not in self._given and POSITIONS not in self.found:
            for name, entry in self._container.entries.items():
                is_free = name not in self._used and not self._is_of_another_run(name)
                is_ours = is_free and not re.fullmatch(_NOT_THE_RECEIVERS, _leaf(name))
                if is_ours and entry.kind == NUMBERS and _could_place(entry.shape, antenna_counts):
                    notes.setdefault(name, _unused(name, POSITIONS))
        return list(notes.values())

    def _find_homes(self) -> None:
        """Where `y` is among the file's groups, and where its namesakes of other runs are."""
        self.is_log = any(self._container.entries[name].kind == LOG for name in self._used)
        self._home = min(self._used, default="").split("/")
        for name in self._used:
            self._home = self._home[: _shared_depth(name, self._home)]
        leaves = {_leaf(name) for name in self._used}
        others = [name for name in self._container.entries if name not in self._used]
        for parts in (tuple(name.split("/")) for name in others if _leaf(name) in leaves):
            self._other_groups.update(parts[:depth] for depth in range(1, len(parts) + 1))

    def _is_of_another_run(self, name: str) -> bool:
        if self._container.entries[name].kind == LOG and self._used and not self.is_log:
            return True
        branch = name.split("/")[: _shared_depth(name, self._home) + 1]
        return tuple(branch) in self._other_groups

    def _load(self, name: str) -> Any:
        self._used.add(name)
        return self._container.load(name, (NUMBERS, CELLS, LOG))

    def _resolve(self, role: str, value: Any) -> Any:
        """A value as it is, or the array or arrays that it names."""
        if isinstance(value, str):
            return self._load(self._full_name(role, value))
        if isinstance(value, list | tuple) and any(isinstance(item, str) for item in value):
            found: list[Any] = [[] if v is None else self._resolve(role, v) for v in value]
            parts = [np.asarray(_without_logs(role, part)) for part in found]
            return parts if role in _PER_BAND else np.concatenate([p.ravel() for p in parts])
        return value

    def _full_name(self, role: str, name: str) -> str:
        """Letter case, punctuation and enclosing groups may be left out if no doubt results."""
        names = list(self._container.entries)
        if name in names:
            return name
        matches = [n for n in names if plain_name(n) == plain_name(name)]
        matches = matches or [n for n in names if _leaf(n) == plain_name(name)]
        hint = ". Give a number without its unit, such as 5.8e9" if name[:1].isdigit() else ""
        require(
            matches,
            f"capture.{role}: there is no array named {name}, only: "
            f"{self._container.listing()}{hint}",
        )
        require(len(matches) == 1, f"capture.{role}={name} could be {' or '.join(matches[:5])}")
        return matches[0]

    def _search(self, role: str) -> Any:
        """The array with the role's own name, or those of y_0, y_1 and so on as a list.

        Of several, the one in the group nearest to `y` counts, and then the outermost.
        """
        suffix = r"(?:_?([0-9]{1,3}))?" if role in _PER_BAND else "()"
        matches = {
            name: match[1]
            for name, entry in self._container.entries.items()
            if (match := re.fullmatch(STORED_AS[role] + suffix, _leaf(name)))
            and (all(entry.shape) or (role == POSITIONS and match[1]))  # A band may have none.
        }
        distance = {
            name: (-_shared_depth(name, self._home), name.count("/"))
            for name in matches
            if not self._is_of_another_run(name)
        }
        nearest = min(distance.values(), default=(0, 0))
        by_band: dict[int, str] = {}
        for name, number in matches.items():
            if distance.get(name) == nearest:
                band = int(number) if number else -1
                require(
                    band not in by_band,
                    f"has both {by_band.get(band)} and {name}: choose with capture.{role}=NAME, "
                    "or name one per band with [NAME,NAME]",
                )
                by_band[band] = name
        if -1 in by_band:
            return self._load(by_band[-1])
        return self._resolve(role, [by_band[band] for band in sorted(by_band)]) or None

    def lacking(self) -> InputError:
        """The error that lists the file's arrays, and the keys for those that were not found."""
        refuse_old_arrays(self._container.entries)
        needed = ["y"] if FREQUENCIES in self.found else REQUIRED
        missing = [role for role in needed if role not in self.found]
        sizes = {
            name: math.prod(entry.shape)
            for name, entry in self._container.entries.items()
            if entry.kind in (NUMBERS, CELLS, LOG)
        }
        largest = max(sizes, key=sizes.__getitem__, default="NAME")
        keys = [f"capture.{role}={largest if role == 'y' else 'HERTZ'}" for role in missing]
        vectors = [
            name
            for name, size in sizes.items()
            if re.fullmatch(_LIKE_FREQUENCIES, _leaf(name)) and size > 1 and name != largest
        ]
        if vectors and "subcarrier_spacing_hz" in missing:
            keys = [*keys[: "y" in missing], f"capture.{FREQUENCIES}={vectors[0]}"]
        return InputError(
            f"has no array named {' or '.join(missing)}, only: {self._container.listing()}. Give "
            f"each its name in the file, or its value: try {' '.join(keys)}. Name the axes as in "
            "axes=[snapshot,antenna,subcarrier], with a number to pick one entry. A single tone "
            "has no subcarrier axis, and needs no spacing"
        )

    def _near_miss(self, name: str, given: dict[str, Any]) -> str | None:
        """Ignoring an array that was meant for us would silently give another answer."""
        entry, leaf = self._container.entries[name], _leaf(name)
        if not all(entry.shape) or (entry.kind == LOG and self._is_of_another_run(name)):
            return None
        for role in _PER_BAND:
            if role not in given and re.fullmatch(role + r"(_?[0-9]{1,3})?", leaf):
                if "y" in given and self._is_of_another_run(name):
                    continue
                reason = "there is another" if role in self.found else "the spacing is given"
                return f"the array {name!r} is not used, as {reason}: see capture.{role}"
        for role, pattern in _LOOKS_LIKE.items():
            is_settled = role == "subcarrier_index" and FREQUENCIES in self.found
            if role in given or role in self.found or is_settled:
                continue
            if role == POSITIONS and re.fullmatch(_NOT_THE_RECEIVERS, leaf):
                continue
            require(
                role not in _REFUSED_STEMS or not leaf.startswith(_REFUSED_STEMS[role]),
                f"has {name} but no {role}: use it with capture.{role}={name}, or leave it out "
                f"with capture.{role}=null",
            )
            is_close = difflib.SequenceMatcher(None, leaf[:50], role).ratio() > 0.85
            if is_close or re.fullmatch(pattern, leaf[:50]):
                return _unused(name, role)
        return None


def _without_logs(role: str, value: Any) -> Any:
    return joined(role, value) if isinstance(value, Log) else value


def _unused(name: str, role: str) -> str:
    key = f"capture.{role}={name if role in ROLES else 'true'}"
    result = ", so the antennas are taken for a uniform line" if role == POSITIONS else ""
    return f"the array {name!r} is not used{result}. If it gives {role}, add {key}"


def _could_place(shape: tuple[int, ...], antenna_counts: set[int]) -> bool:
    """Whether an array of this shape has three numbers for each antenna, and maybe each band."""
    sizes = [size for size in shape if size != 1]
    if 3 not in sizes or len(sizes) > 4:
        return False
    sizes.remove(3)
    without_bands = sizes, sizes[1:], sizes[:-1]
    return any(math.prod(rest) in antenna_counts - {1, 2, 3} for rest in without_bands)


def _shared_depth(name: str, home: list[str]) -> int:
    """How many leading parts of a name are those of `home`."""
    depth = 0
    for part, wanted in zip(name.split("/"), home, strict=False):
        if part != wanted:
            break
        depth += 1
    return depth


def _leaf(name: str) -> str:
    return plain_name(name.rpartition("/")[2])
