"""The names of links and paths in a path list."""

import html
import re
import unicodedata

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.errors import InputError

_MARKUP = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"\x1b\[[0-9;]*m|[\x00-\x1f\ufffd\u00ad`]|\*\*|~~",
        r"<(?:/?(?:[a-z]{1,6}|h[1-6]) ?/?|!--[^<>]{0,500}|[a-z]{1,20} [^<>=]{1,50}=[^<>]{0,2000})>",
        r"<([a-z]{1,20})>(?P<text>[^<>]{0,200})</\1>",
        r"!?\[(?P<text>[^\[\]]{1,200})\](?:\([^()]{0,2000}\)|\[\])",
        r"\[\^\w{1,20}\]|\[/[a-z]{1,6}\]|\[(?:[biu]|url(?:=[^\[\]]{0,2000})?)\](?=.*\[/)",
        r"\\[a-z]{2,20}(?:\{[^{}]{0,2000}\})?\{(?P<text>[^{}]{0,200})\}",
        r'^=hyperlink\("[^"]*" ?[,;] ?"(?P<text>[^"]*)"\)$',
        r"(?<![^\W_])([*_$]{1,3}+)(?P<text>[^*$]{1,200}?)\1(?!\w)",
        r"""^(?:\[\[|=?["'\u2018\u201c])(?P<text>.+)(?:\]\]|["'\u2019\u201d])$""",
        r"\\(?P<text>[_*#&\[\]])",
    )
]
"""Of terminals, HTML, Markdown, forums, LaTeX and spreadsheets. The group `text` is what shows."""
_PLAIN = re.compile(r"[^\W_]+(?:[ _./:-][^\W_]+)*")
_LONGEST_MARKUP = 5000
_WHOLE_NUMBER = re.compile(r"0*([0-9]+?)(\.0)?")


class Names:
    """Numbers the names of one column, in the order in which the file first gives them.

    Args:
        column: The column's name, for messages.
        guessed: The characters of the file that stand for bytes that are not UTF-8.
    """

    def __init__(self, column: str, guessed: set[str]) -> None:
        self._column = column
        self._without_guessed = dict.fromkeys(map(ord, guessed))
        self._spellings: list[str] = []
        self.numbers: dict[str, int] = {}

    def read(self, cells: list[str]) -> Array:
        """The number of each cell's name."""
        number = {}
        for cell in dict.fromkeys(cells):
            number[cell] = self.numbers.setdefault(_label(cell), len(self.numbers))
            if number[cell] == len(self._spellings):
                self._spellings.append(cell)
        return np.array([number[cell] for cell in cells])

    def refuse_twins(self, numbers: Array, lines: Array, within: Array) -> None:
        """Refuse two names that may be one, in rows that have the same value of `within`."""
        cores: dict[str, int] = {}
        core = np.array([cores.setdefault(self._core(s), len(cores)) for s in self._spellings])
        if len(cores) == core.size:
            return
        group = within * len(cores) + core[numbers]
        _, first_row, member = np.unique(group, return_index=True, return_inverse=True)
        differs = numbers != numbers[first_row[member]]
        if not differs.any():
            return
        row = differs.argmax()
        earlier = first_row[member[row]]
        first, second = (self._spellings[numbers[each]] for each in (earlier, row))
        advice = "spell them alike, or give them names that differ more"
        if (first + second).translate(self._without_guessed) != first + second:
            advice = f"the file is not UTF-8. Save it as CSV UTF-8, or {advice}"
        raise InputError(
            f"line {lines[row]}: {self._column} {second[:40]!r} may or may not be "
            f"{first[:40]!r} of line {lines[earlier]}: {advice}"
        )

    def _core(self, cell: str) -> str:
        """A name without what a program may have added: markup, stray bytes, 01 or 1.0 for 1."""
        core = _label(_without_markup(cell.translate(self._without_guessed)))
        whole = _WHOLE_NUMBER.fullmatch(core[:40])
        return whole[1] + core[40:] if whole else core


def _without_markup(cell: str) -> str:
    """The text that a reader of the markup sees."""
    if _PLAIN.fullmatch(cell) or len(cell) > _LONGEST_MARKUP:
        return cell
    cell = re.sub(r"&#?\w{1,30};", lambda entity: html.unescape(entity[0]), cell).strip()
    for pattern in _MARKUP * 2:  # One kind may stand inside another.
        cell = pattern.sub(lambda match: match.groupdict().get("text") or "", cell)
    return cell


def _label(cell: str) -> str:
    """A name, whatever its letter case, its Unicode form, its padding and a closing full stop."""
    words = unicodedata.normalize("NFKC", cell).replace("\0", " ").casefold().split()
    return " ".join(words).removesuffix(".")
