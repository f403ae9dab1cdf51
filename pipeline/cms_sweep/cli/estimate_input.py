"""The keys with which `admm-cms estimate` reads a file."""

import re
import warnings
from typing import Any

from admm_cms import Capture, read_capture
from admm_cms.formats.capture_names import ROLES
from admm_cms.model.errors import require
from admm_cms.model.tones import SWAPS
from cms_sweep.cli.arguments import Arguments
from cms_sweep.console import say

_FLAGS = ("fft_order", "conjugate")
CAPTURE_KEYS = tuple(f"capture.{name}" for name in (*ROLES, *_FLAGS))
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def load_capture(given: Arguments) -> Capture:
    """The file's capture, as `axes` and the `capture.*` keys describe it. Warnings are printed."""
    options: dict[str, Any] = {}
    for key in set(CAPTURE_KEYS) & set(given.options):
        name, text = key.removeprefix("capture."), given.options[key].strip()
        is_flag = name in _FLAGS or (name == "phase_locked" and text.lower() in _TRUTH)
        options[name] = _flag(key, text) if is_flag else _value(key, text)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        capture = read_capture(given.path, axes=given.options.get("axes"), **options)
    for warning in caught:
        say(f"warning: {warning.message}")
    return capture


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
