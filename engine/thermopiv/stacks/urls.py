"""Telling a URL from a path. Light enough for the command line to import."""

import re

# One letter before the colon is a drive. fsspec chains protocols, as in simplecache::s3://.
_URL = re.compile(r"([a-z][a-z0-9+-]+::)*[a-z][a-z0-9+-]+://", re.I)


def is_url(text: str) -> bool:
    return bool(_URL.match(text))
