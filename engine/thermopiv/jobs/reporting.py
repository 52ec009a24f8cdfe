"""A result of any kind as one HTML file, or in the format of another program."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from thermopiv.errors import InputError, warn
from thermopiv.jobs import KINDS, maker_of
from thermopiv.report import common, files, markup
from thermopiv.results import exports, read_attributes
from thermopiv.results.exports.selection import Roles
from thermopiv.results.opening import damage, open_result, planes


def write_report(
    result: Path,
    output: Path | None = None,
    overwrite: bool = False,
    more: Sequence[markup.Section] = (),
) -> Path:
    """`more` are sections that draw on other results too. They follow the summary."""
    with open_result(result, lenient=True) as data:
        stored = data.attrs["thermopiv_kind"]
        kind = maker_of(stored)
        if kind is None or kind.result_kind != stored:
            known = [one.result_kind for one in KINDS.values() if hasattr(one.report, "sections")]
            raise InputError(
                f"{result} holds a thermopiv {stored}, which has no report. "
                f"Give a result of one of these kinds: {', '.join(known)}."
            )
        output = output or files.beside(result, "-report.html")
        files.check_file(output, markup.MARK, overwrite)
        first, *rest = kind.report.sections(data)
        notices = common.warnings(damage(result)) + common.notices(data)
        for plane in planes(data):
            attrs = read_attributes(plane.path) or {}
            notices += common.warnings(attrs.get("warnings", []), f"plane {plane.name}")
        text = markup.page(result.resolve().name, kind.report.TITLE, notices, [first, *more, *rest])
    files.write_file(output, text.encode(errors="replace"))
    if not data.attrs.get("complete"):
        warn(f"{result} is unfinished, as its report says.")
    return output


def export(result: Path, output: Path, **choices: Any) -> tuple[list[Path], str]:
    kind = maker_of((read_attributes(result) or {}).get("thermopiv_kind", ""))
    roles = getattr(kind.report, "ROLES", Roles()) if kind else Roles()
    return exports.export(result, output, roles, **choices)
