"""The keys with which `admm-cms estimate` reads a file."""

import inspect
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from admm_cms import Capture, InputError, calibrate, read_capture
from admm_cms.evaluation.diagnostics.assumptions import assumptions
from admm_cms.formats.capture_names import ROLES
from admm_cms.model.band_arrays import TIMES
from admm_cms.model.errors import require
from admm_cms.model.tones import SWAPS
from cms_sweep.cli.arguments import Arguments
from cms_sweep.console import say

_FLAGS = ("fft_order", "conjugate")
_READING_KEYS = tuple(f"capture.{name}" for name in (*ROLES, *_FLAGS))
_REFERENCE = "capture.reference"
_OF_THE_REFERENCE = {
    f"{_REFERENCE}_{name}": name for name in list(inspect.signature(calibrate).parameters)[2:]
}
CAPTURE_KEYS = (*_READING_KEYS, _REFERENCE, *_OF_THE_REFERENCE)
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def load_capture(given: Arguments, bands_ghz: Sequence[float] | None) -> Capture:
    """These bands of the file, as `axes` and `capture.*` describe it. Warnings are printed."""
    options = _options(given)
    with _warnings_said():
        capture = read_capture(given.path, **options).select(bands_ghz)
    has_reference = given.options.get(_REFERENCE, "null").lower() not in ("null", "none")
    known = {name: given.number(key, 0) for key, name in _OF_THE_REFERENCE.items()}
    if has_reference:
        reference = _read_reference(given.options[_REFERENCE].strip("'\""), options)
        with _warnings_said():
            capture = calibrate(capture, reference, **known)
    else:
        for key in _OF_THE_REFERENCE:
            require(key not in given.options, f"{key} needs {_REFERENCE}=FILE")
    for note in assumptions(capture, is_calibrated=has_reference):
        say(f"note: {note}")
    return capture


def _read_reference(name: str, options: dict[str, Any]) -> Capture:
    """It is read with the capture's keys, or else without any, as a file of our own is."""
    require(name, f"{_REFERENCE} needs the name of a capture file")
    file, errors = Path(name).expanduser(), []
    for keys in options, {}:
        try:
            with _warnings_said("in the reference, "):
                return read_capture(file, **keys | {TIMES: None})
        except InputError as error:
            errors.append(error)
    raise InputError(f"{_REFERENCE}: {errors[0]}")


@contextmanager
def _warnings_said(prefix: str = "") -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for warning in caught:
        say(f"warning: {prefix}{warning.message}")


def _options(given: Arguments) -> dict[str, Any]:
    """The arguments of `read_capture`."""
    options: dict[str, Any] = {"axes": given.options.get("axes")}
    for key in set(_READING_KEYS) & set(given.options):
        name, text = key.removeprefix("capture."), given.options[key].strip()
        is_flag = name in _FLAGS or (name == "phase_locked" and text.lower() in _TRUTH)
        options[name] = _flag(key, text) if is_flag else _value(key, text)
    return options


def _flag(key: str, text: str) -> bool | str:
    words = SWAPS if key == "capture.fft_order" else ()
    if text.lower() in words:
        return text.lower()
    others = "".join(f" or {word}" for word in words)
    require(text.lower() in _TRUTH, f"{key} must be true or false{others}, but is {text!r}")
    return _TRUTH[text.lower()]


def _value(key: str, text: str) -> Any:
    """`null`, a number, a name, a list of those, or lists of such lists."""
    require(text, f"{key} needs a value, or the name of an array in the file")
    if text.lower() in ("null", "none"):
        return None
    if not (text.startswith("[") and text.endswith("]")):
        return _number_or_name(text)
    items = _items(key, text[1:-1])
    require(all(items), f"{key} has an empty entry: write a list as [1,2,3]")
    return [_value(key, item) for item in items]


def _items(key: str, text: str) -> list[str]:
    """The entries of a list, which may be lists themselves."""
    text = re.sub(r"\][\s;]*\[", "],[", text.strip())
    text = re.sub(r"\]\s*,$", "]", text)
    items, depth, start = [], 0, 0
    for place, letter in enumerate(text):
        depth += (letter == "[") - (letter == "]")
        require(0 <= depth <= 4, f"{key} has brackets that do not pair, or too many")
        if letter == "," and not depth:
            items.append(text[start:place].strip())
            start = place + 1
    require(not depth, f"{key} has brackets that do not pair, or too many")
    return [*items, text[start:].strip()]


def _number_or_name(text: str) -> complex | str:
    if re.match(r"[-+]?\.?[0-9]", text):
        for kind in float, complex:
            try:
                return kind(text)
            except ValueError:
                continue
    return text.strip("'\"")
