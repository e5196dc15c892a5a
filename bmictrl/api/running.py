"""The frame round every task function."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from bmictrl.core.run import Run
from bmictrl.core.settings import Settings


@contextmanager
def start(options: Mapping[str, Any], **defaults: Any) -> Iterator[Run]:
    """Check the search options and start the clock."""
    with Run(Settings.parse(options, **defaults)).active() as run:
        yield run
