"""One table as text, Markdown, LaTeX, HTML or CSV. In each of them a name stays plain text."""

import csv
import html
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "×": r"$\times$",
    "[": "{[}",
    "*": "{*}",
}


def printable(text: str) -> str:
    """On one line, and without control characters or the stray bytes of a file's name."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]", " ", text)


def option_text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(str, value)) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else str(value)


def as_latex(text: str) -> str:
    return "".join(_LATEX.get(char, char) for char in printable(text))


def as_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<|$&~#])", r"\\\1", printable(text))


def as_html(text: str) -> str:
    return html.escape(printable(text))


def _csv_cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = printable(value)
    formula = text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if formula and not re.fullmatch(r"[+-]?[0-9.]*", text) else text


def csv_text(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    """A string that a spreadsheet would take for a formula gets an apostrophe before it."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerows(map(_csv_cell, row) for row in (header, *rows))
    text = stream.getvalue()
    # Excel takes a file without a byte-order mark for the local code page.
    return text if text.isascii() else "\ufeff" + text


@dataclass(frozen=True)
class Table:
    """The first `labels` columns are set to the left, the others to the right."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    labels: int = 1

    def text(self) -> str:
        rows = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        rows.insert(1, ["-" * width for width in widths])
        lines = (
            "  ".join(
                cell.ljust(widths[k]) if k < self.labels else cell.rjust(widths[k])
                for k, cell in enumerate(row)
            ).rstrip()
            for row in rows
        )
        return "\n".join([printable(self.title), "", *lines, printable(self.note)]).rstrip() + "\n"

    def markdown(self) -> str:
        rows = [[as_markdown(cell) for cell in row] for row in (self.header, *self.rows)]
        rows.insert(1, ["---" if k < self.labels else "---:" for k in range(len(self.header))])
        lines = (f"| {' | '.join(row)} |" for row in rows)
        parts = [f"**{as_markdown(self.title)}**", "", *lines, "", as_markdown(self.note)]
        return "\n".join(parts).rstrip() + "\n"

    def latex(self) -> str:
        """Needs the package booktabs."""
        header, *rows = (
            " & ".join(map(as_latex, row)) + r" \\" for row in (self.header, *self.rows)
        )
        columns = "l" * self.labels + "r" * (len(self.header) - self.labels)
        caption = as_latex(f"{self.title}. {self.note}".strip())
        lines = [r"\begin{table}", r"\centering", rf"\caption{{{caption}}}"]
        lines += [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", header, r"\midrule", *rows]
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", r"\end{table}", ""])

    def html(self) -> str:
        def line(tag: str, row: Sequence[str]) -> str:
            cells = (
                f"<{tag}{' class=label' * (k < self.labels)}>{as_html(cell)}</{tag}>"
                for k, cell in enumerate(row)
            )
            return f"<tr>{''.join(cells)}</tr>\n"

        head = f"<thead>{line('th', self.header)}</thead>" if any(self.header) else ""
        body = "".join(line("td", row) for row in self.rows)
        note = f"<p class=note>{as_html(self.note)}</p>" if self.note else ""
        return f"<div class=scroll><table>{head}<tbody>{body}</tbody></table></div>{note}"
