"""A job file as Windows saves it and as people type it, turned into plain TOML."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from thermopiv.errors import InputError, SettingError, warn
from thermopiv.text_files import read_text

MAX_BYTES = 4 * 2**20
_BASIC = r'"(?:[^"\\\n]|\\.)*+"'
_VERBATIM = r"#[^\n]*|'''[\s\S]*?(?:'{3,5}|\Z)|\"\"\"[\s\S]*?(?:\"{3,5}|\Z)|'[^'\n]*'"
# Lines for a shell are no paths, so their escapes stay as TOML defines them.
_SHELL = (
    rf"\b(?:setup|directives) *= *(?:\[(?:{_VERBATIM}|{_BASIC}|[^][\"'#])*+\]|(?!\"\"\"){_BASIC})"
)
_FOLDER = r'"[^"\n]*\\"(?=[ \t]*(?:[,\]}#]|$))'  # "D:\run\"
_TOKEN = re.compile(rf'{_SHELL}|{_VERBATIM}|(?P<quoted>{_FOLDER}|{_BASIC})|"[^\n]*|\xa0', re.M)
_ESCAPED = re.compile(r'"(?:[^"\\]|\\[\\"]|\\u[0-9a-fA-F]{4}|\\U000[0-9a-fA-F]{5})*+"')


def parse(file: Path) -> dict[str, Any]:
    try:
        size = file.stat().st_size
    except OSError as error:
        raise InputError(
            f"Cannot read {file}: {error.strerror}. `thermopiv init` writes a job file."
        ) from None
    if size > MAX_BYTES:
        raise SettingError(
            f"{file} is over {MAX_BYTES >> 20} MB, the most for a job file. Check that it is one, "
            "and name inputs by a folder or a glob."
        )
    text, code_page = read_text(file)
    text = re.sub(r"\r+\n?", "\n", text)
    try:
        values = tomllib.loads(_TOKEN.sub(_plain, text))
    except (ValueError, RecursionError) as error:
        raise SettingError(f"{file} is not valid TOML: {_explained(str(error), text)}") from None
    if code_page:  # the signs in units are the same in nearly every code page
        shown = json.dumps(values, default=str, ensure_ascii=False)
        if odd := re.search(r'[^"]{0,40}[^\x00-\x7f°µ²³][^"]{0,40}', shown):
            warn(
                f"{file} does not say its code page, and {odd[0]!r} was read as Windows-1252. "
                "If that is wrong, save the file as UTF-8."
            )
    return values


def _plain(token: re.Match[str]) -> str:
    r"""One lone backslash, as in "data\new", shows that none in its string is an escape."""
    if (quoted := token["quoted"]) and not _ESCAPED.fullmatch(quoted):
        return '"' + quoted[1:-1].replace("\\", "\\\\") + '"'
    return " " if token[0] == "\xa0" else token[0]


def _explained(error: str, text: str) -> str:
    place, lines = re.search(r"at line (\d+)", error), text.rstrip().split("\n")
    line = lines[min(int(place[1]), len(lines)) - 1 if place else -1].strip()[:120]
    cure = 'Paths and values with units go in quotes, as in dt = "350 us".'
    if re.search("[\u2018-\u201e]", line.partition("#")[0]):
        cure = 'Use straight quotes, ", and not those of a word processor.'
    elif re.search(r"=\s*[-+]?\d+,\s*\d", line):
        cure = "Outside quotes the decimal mark is a point, and a list goes in brackets."
    elif re.search(r"=\s*(True|False|TRUE|FALSE|yes|no)\b", line):
        cure = "Write true or false, in lower case."
    return f"{error}. The line is {line!r}. {cure}"
