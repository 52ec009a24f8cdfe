"""LaVision's own "IMX" compression, decoded with array operations.

A byte is a signed step from the pixel before, unless it is one of three escapes:

    0x80  one 16-bit pixel follows
    0x7F  a count follows, and then so many 16-bit pixels
    0x81  signed 4-bit steps follow, the high half first, until a low half is 8
"""

import numpy as np

_ONE_WORD, _WORDS, _NIBBLES = 0x80, 0x7F, 0x81


def decode(data: bytes, count: int) -> tuple[np.ndarray, int]:
    """The first `count` pixels, and the number of bytes that they took."""
    size = len(data)
    octets = np.frombuffer(data + bytes(520), "u1")  # room for an escape that overruns the end
    starts, stops = _escapes(octets, size)
    codes = octets[starts]
    nibbles = codes == _NIBBLES

    # Each byte has two slots for pixels, of which `used` marks those that it fills.
    used = np.zeros((len(octets), 2), bool)
    steps = np.zeros((len(octets), 2), "i1")
    halves = _inside(starts[nibbles] + 1, stops[nibbles], len(octets))
    used[:, 0] = halves | ~_inside(starts, stops, len(octets))
    used[:, 1] = halves & (octets & 15 != 8)
    signed = octets.view("i1")
    steps[:, 0] = np.where(halves, signed >> 4, signed)
    steps[:, 1] = (octets << 4).view("i1") >> 4

    first = starts[~nibbles] + 1 + (codes[~nibbles] == _WORDS)
    words = np.flatnonzero(_inside(first, stops[~nibbles], len(octets)))[::2]
    used[words, 0] = True
    slots = np.flatnonzero(used)[:count]
    words = words[2 * words <= slots[-1]] if len(slots) else words
    end = int(slots[-1]) // 2 + 1 if len(slots) == count else size + 1
    end += bool(len(words) and words[-1] == end - 1)
    if end > size:
        raise ValueError("the file is cut short")

    # A whole pixel restarts the running sum, so find the step that lands on it.
    pixels = steps.ravel()[slots].astype("u2")
    places = np.searchsorted(slots, 2 * words)
    pixels[places] = 0
    values = octets[words] | octets[words + 1].astype("u2") << 8
    offsets = values - np.cumsum(pixels, dtype="u2")[places]
    pixels[places] = np.diff(offsets, prepend=np.uint16(0))
    return np.cumsum(pixels, dtype="u2"), end


def _escapes(octets: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each escape starts and stops. Bytes within one may look like escapes themselves."""
    starts = np.flatnonzero((octets[:size] >= _WORDS) & (octets[:size] <= _NIBBLES))
    closers = np.append(np.flatnonzero(octets[:size] & 15 == 8), size)
    codes, counts = octets[starts], (octets[starts + 1] - np.uint8(1)).astype(int) + 1  # 0 is 256
    stops = np.select(
        [codes == _ONE_WORD, codes == _WORDS],
        [starts + 3, starts + 2 + 2 * counts],
        closers[np.searchsorted(closers, starts, "right")] + 1,
    )
    following = np.searchsorted(starts, stops).tolist()
    real, place = [], 0
    while place < len(following):
        real.append(place)
        place = following[place]
    return starts[real], stops[real]


def _inside(starts: np.ndarray, stops: np.ndarray, size: int) -> np.ndarray:
    edges = np.zeros(size, "i1")
    edges[starts] = 1
    edges[stops] -= 1
    return np.cumsum(edges, dtype="i1").view(bool)
