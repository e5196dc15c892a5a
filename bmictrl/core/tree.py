"""The state of a branch and bound search: regions, what is known of each, and the best point."""

import heapq
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from bmictrl.core.arrays import Array

# What CPython spends on a node besides its proof and hint: the object, its box and its entry in the heap.
NODE_BYTES = 450


class Sized(Protocol):
    """Proofs and hints say what they cost, so that the search can keep to its memory limit."""

    @property
    def nbytes(self) -> int: ...


class Box(NamedTuple):
    """The points between ``lo`` and ``hi``. Tuples, because a child shares all but one number with its parent."""

    lo: tuple[float, ...]
    hi: tuple[float, ...]

    @classmethod
    def of(cls, lo: Iterable[float], hi: Iterable[float]) -> "Box":
        return cls(tuple(map(float, lo)), tuple(map(float, hi)))

    @property
    def centre(self) -> Array:
        return (np.array(self.lo) + np.array(self.hi)) / 2

    @property
    def width(self) -> Array:
        return np.array(self.hi) - np.array(self.lo)

    def cut(self, axis: int, at: float) -> tuple["Box", "Box"]:
        lo, hi = self
        return Box(lo, (*hi[:axis], at, *hi[axis + 1 :])), Box((*lo[:axis], at, *lo[axis + 1 :]), hi)


@dataclass(slots=True)
class Node:
    """A region, a lower bound on it and the proof of that bound, which may be an ancestor's.

    ``hint`` is whatever the lower bound leaves for the branching rule, the local method and the node's children.
    """

    region: Any
    lower: float = -math.inf
    proof: Any = None
    hint: Any = None

    def split(self, axis: int, at: float) -> list["Node"]:
        """The two halves of a box, which inherit all that is known; none if ``at`` is not strictly inside."""
        if not self.region.lo[axis] < at < self.region.hi[axis]:
            return []
        return [Node(part, self.lower, self.proof, self.hint) for part in self.region.cut(axis, float(at))]

    @property
    def nbytes(self) -> int:
        return NODE_BYTES + getattr(self.proof, "nbytes", 0) + getattr(self.hint, "nbytes", 0)


class Point(NamedTuple):
    """A feasible point and its objective value, measured and not copied from a solver."""

    value: float
    x: Any


NO_POINT = Point(math.inf, None)


@dataclass(frozen=True)
class Certificate:
    """A partition of ``root``: the bound holds because each leaf's ``proof`` shows its ``lower``."""

    root: Any
    leaves: tuple[Node, ...]


@dataclass
class Tree:
    """Open nodes by lower bound, and closed leaves. Together they cover the root at all times.

    Past ``memory_limit`` bytes, new nodes go on a stack, so that the search turns depth-first. Should the closed
    leaves alone outgrow the limit, they are dropped: the bound stays true, without its certificate.
    """

    root: Any
    best: Point = NO_POINT
    memory_limit: float = math.inf
    leaves: list[Node] | None = field(default_factory=list)
    nodes: int = 0
    closed_lower: float = math.inf
    _heap: list[tuple[float, int, Node]] = field(default_factory=list)
    _stack: list[Node] = field(default_factory=list)
    _serial: int = 0
    _open_bytes: int = 0
    _leaf_bytes: int = 0

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    @property
    def lower(self) -> float:
        first = self._heap[0][0] if self._heap else math.inf
        return min(self.closed_lower, first, *(node.lower for node in self._stack), self.best.value)

    @property
    def open(self) -> list[Node]:
        return [entry[2] for entry in self._heap] + self._stack

    def push(self, node: Node) -> None:
        self._open_bytes += node.nbytes
        if self._open_bytes + self._leaf_bytes > self.memory_limit:
            self._stack.append(node)
        else:
            self._serial += 1
            heapq.heappush(self._heap, (node.lower, self._serial, node))

    def pop(self) -> Node:
        node = self._stack.pop() if self._stack else heapq.heappop(self._heap)[2]
        self._open_bytes -= node.nbytes
        return node

    def close(self, node: Node) -> None:
        self.closed_lower = min(self.closed_lower, node.lower)
        if self.leaves is not None:
            node.hint = None
            self.leaves.append(node)
            self._leaf_bytes += node.nbytes
            if self._leaf_bytes > self.memory_limit:
                self.leaves, self._leaf_bytes = None, 0

    def offer(self, point: Point | None) -> None:
        if point is not None and point.value < self.best.value:
            self.best = point

    def certificate(self) -> Certificate | None:
        if self.leaves is None:
            return None
        return Certificate(self.root, (*self.leaves, *(replace(node, hint=None) for node in self.open)))
