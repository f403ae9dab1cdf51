"""summary.tex: the tables, as a document of their own that can also be `\\input` by another."""

import textwrap

from cms_sweep.report.latex_text import escaped
from cms_sweep.report.readable_tables import UNKNOWN, Cell, Table

ROWS_PER_PIECE = 50
"""A `tabular` does not break across pages."""
_HEADING_WIDTH = 12

_OPENING = r"""% Compile this file, \input it, or copy a tabular from it. They need no package.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \def\admmcmsbegin{}\def\admmcmsend{}
\else
  \def\admmcmsbegin{\documentclass{article}\usepackage[margin=15mm]{geometry}%
    \usepackage{graphicx}\begin{document}}
  \def\admmcmsend{\end{document}}
\fi
\admmcmsbegin
% Shrinks a table that is too wide, where graphicx is loaded.
\long\def\admmcmsfit#1{\par\noindent{\scriptsize\setlength{\tabcolsep}{3pt}%
  \renewcommand{\arraystretch}{1.2}\sbox0{#1}%
  \ifdim\wd0>\linewidth\ifdefined\resizebox\sbox0{\resizebox{\linewidth}{!}{#1}}\fi\fi
  \usebox0}\par\medskip}
"""


def latex_source(tables: list[Table], notes: list[str]) -> str:
    """Every table, with 95% intervals in brackets, and then the notes."""
    parts = [_OPENING]
    for table in tables:
        parts.append(f"\\par\\bigskip\\noindent\\textbf{{{escaped(table.title)}}}\\par\\nobreak")
        for start in range(0, len(table.rows), ROWS_PER_PIECE):
            parts.append(_tabular(table, table.rows[start : start + ROWS_PER_PIECE]))
        if table.note:
            parts.append(_paragraph(table.note))
    parts += [_paragraph(note) for note in ("Brackets hold 95% intervals.", *notes)]
    return "\n".join([*parts, "\\admmcmsend\n"])


def _tabular(table: Table, rows: list[list[Cell]]) -> str:
    columns = "l" * table.n_labels + "r" * (len(table.header) - table.n_labels)
    lines = [
        "\\admmcmsfit{%",
        f"\\begin{{tabular}}{{{columns}}}",
        "\\hline",
        " & ".join(map(_heading, table.header, columns)) + " \\\\",
        "\\hline",
        *(" & ".join(map(_cell, row)) + " \\\\" for row in rows),
        "\\hline",
        "\\end{tabular}}",
    ]
    return "\n".join(lines)


def _heading(text: str, alignment: str) -> str:
    # In braces, a line that starts with [ or * is no argument of the \\ before it.
    lines = [f"{{{escaped(line)}}}" for line in textwrap.wrap(text, _HEADING_WIDTH)]
    return f"\\shortstack[{alignment}]{{\\strut" + "\\\\".join(lines) + "}"


def _cell(cell: Cell) -> str:
    if cell.value is None:
        return f"{{{escaped(cell.text)}}}"
    if cell.text == UNKNOWN:
        return "--"
    text = f"{cell.text} [{cell.interval}]" if cell.interval else cell.text
    return escaped(text.replace("<=", "\N{LESS-THAN OR EQUAL TO}").replace("-", "\N{MINUS SIGN}"))


def _paragraph(text: str) -> str:
    return f"\\par\\noindent{{\\footnotesize {escaped(text)}\\par}}"
