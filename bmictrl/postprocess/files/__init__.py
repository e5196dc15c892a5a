"""Results as versioned JSON. Reading a file runs no code from it."""

from typing import Any

from bmictrl.postprocess.files import document
from bmictrl.postprocess.files.codecs import MALFORMED
from bmictrl.postprocess.files.results import RESULT


def save(result: object, path: document.PathLike) -> None:
    """Write a result with its problem and its certificate. A crash leaves the old file or the new one."""
    document.write(path, RESULT.write(result))


def load(path: document.PathLike, *, max_bytes: float = document.MAX_BYTES) -> Any:
    """Read a result that was written by its ``save`` method. Every number comes back bit for bit.

    Loading checks the file's form, and not its claims: give the result to :func:`verify` for that.

    Parameters
    ----------
    path : str or path
    max_bytes : int
        A larger file is refused, as reading takes about ten times a file's size in memory. The default is 512 MiB.

    Returns
    -------
    Design, Solution, OrderSweep or Mu

    Raises
    ------
    ValueError
        If the file is truncated, damaged, not one of ours, too large, or of a newer format.
    """
    fields = document.read(path, max_bytes)
    if fields.get("kind") == "checkpoint":
        raise ValueError(f"{path} is a checkpoint and not a result; repeat the call that wrote it, with checkpoint=")
    try:
        return RESULT.read(fields)
    except MALFORMED as error:
        raise ValueError(f"{path} is damaged: {error}") from None
