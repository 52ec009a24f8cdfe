"""Choosing among the channels, planes and positions that a file holds beside its times."""

import re

from thermopiv.stacks.formats.base import PageAxes

ALL = "all"
_CHOICE = re.compile(r"\s*([a-z]+)\s*=\s*([0-9]{1,6})\s*")
_SHORT = {"c": "channel", "z": "plane"}


def choose(axes: PageAxes, count: int, asked: str) -> tuple[list[int], str, str]:
    """The pages to use, that choice as it is typed, and a remark unless the user made it all.

    FILE in the remark stands for the file. Raises ValueError with a phrase for a message.
    """
    pages = list(range(count))
    layers = {name: sorted(set(places)) for name, places in axes.items() if name != "time"}
    if asked == ALL or not (asked or layers):
        return pages, asked, ""
    chosen = _parse(asked, layers)
    free = [name for name in layers if name not in chosen]
    if "time" in axes:
        chosen |= {name: layers[name][0] for name in free}
    for name, place in chosen.items():
        # Pages beyond a file's end are lost, and stay so that they fail when they are read.
        pages = [page for page in pages if page >= len(axes[name]) or axes[name][page] == place]
    choice = ",".join(f"{name}={chosen[name] + 1}" for name in sorted(chosen))
    if not free or (asked and "time" not in axes):
        return pages, choice, ""
    held = " and ".join(f"{len(layers[name])} {name}s" for name in free)
    other = f"FILE::{free[0]}={layers[free[0]][1] + 1}"
    if "time" in axes:
        used = (
            f"Only {choice.replace('=', ' ').replace(',', ', ')} is used. Give {other} for another"
        )
    else:
        held += " and no times"
        used = f"All its pages are taken as successive frames. Give {other} for one {free[0]}"
    return pages, choice, f"holds {held}. {used}, or FILE::{ALL} if every page is a frame"


def _parse(asked: str, layers: dict[str, list[int]]) -> dict[str, int]:
    chosen = {}
    for item in asked.lower().split(",") if asked else ():
        match = _CHOICE.fullmatch(item)
        name = _SHORT.get(match[1], match[1]) if match else ""
        if not match or int(match[2]) - 1 not in layers.get(name, ()):
            offered = [f"{n}={places[0] + 1} to {places[-1] + 1}" for n, places in layers.items()]
            cure = f"choose {' and '.join(offered)}" if layers else f"leave out ::{asked}"
            raise ValueError(f"it has no {item}; {cure}")
        chosen[name] = int(match[2]) - 1
    return chosen
