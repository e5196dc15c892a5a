"""The frequency bound on a batch of boxes, and where to split those that survive it."""

import math
import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmictrl.core.arrays import Array
from bmictrl.core.run import Run
from bmictrl.core.search import Estimate
from bmictrl.core.tree import Node
from bmictrl.synthesis.cuts import Mix
from bmictrl.synthesis.frequency.game import Play, play
from bmictrl.synthesis.frequency.pool import Pool

# A bound is lowered by this much, so that its mix is positive with room to spare for a verifier's arithmetic.
BACK_OFF = 1e-7
X = lambda k, d: type(d)(os.environ.get(k, d))


class Hint(NamedTuple):
    """Where to split; the point that the cuts find least objectionable, and how strongly the best cut objects."""

    axis: int
    point: tuple[float, ...]
    objection: float

    @property
    def nbytes(self) -> int:
        return 150 + 32 * len(self.point)


class FrequencyBound:
    """For each box, looks in the pool for a mix of cuts that excludes it, and proves what that mix can."""

    def __init__(self, pool: Pool):
        self.pool = pool

    def __call__(self, nodes: Sequence[Node], cutoff: float, run: Run) -> list[Estimate]:
        if not self.pool.cuts:
            return [Estimate(0.0)] * len(nodes)
        with np.errstate(all="ignore"):
            boxes = _Boxes(self.pool, nodes, 1 / (cutoff * (1 + BACK_OFF)))
            slots = boxes.centres.shape[1] + X("SL", 3)
            game = play(*boxes.opening(), boxes.respond, slots, rounds=X("RO", 3) * slots)
            weights = np.nan_to_num(game.weights * np.take_along_axis(boxes.scale, game.cuts, 1), posinf=0)
            lowers = boxes.proved(game.cuts, weights, cutoff)
            survivors = np.flatnonzero(lowers < cutoff)
            hints = dict(zip(survivors.tolist(), boxes.hints(survivors, game, weights), strict=True))
        self.pool.used(game.cuts[weights > 0])
        estimates, cuts = [], self.pool.cuts
        for i, (lower, chosen, shares) in enumerate(
            zip(lowers.tolist(), game.cuts.tolist(), weights.tolist(), strict=True)
        ):
            proof = None
            if lower > max(nodes[i].lower, 0):
                proof = Mix(
                    tuple(cuts[c] for c, w in zip(chosen, shares, strict=True) if w), tuple(filter(None, shares))
                )
            estimates.append(Estimate(lower, proof, hints.get(i)))
        return estimates


class _Boxes:
    """The pool's cuts at the level ``1 / g**2``, as seen from each box of a batch."""

    def __init__(self, pool: Pool, nodes: Sequence[Node], level: float):
        self.rows, self.polynomials = rows, polynomials = pool.rows, pool.polynomials
        lo, hi = np.array([node.region for node in nodes]).swapaxes(0, 1)
        self.centres, self.halves = (lo + hi) / 2, (hi - lo) / 2
        self.shift = polynomials.shift(self.centres, self.halves)
        self.reach = polynomials.monomials(np.maximum(-lo, hi))
        self.level, powers = level, level ** np.arange(3)
        self.cuts, self.errors = powers @ rows.values, powers @ rows.errors
        self.mean = self.shift @ polynomials.vertex_mean
        # Cuts compete on their value relative to their size on the box; one that is mostly rounding counts as large.
        sizes = np.hstack([powers @ rows.sizes, powers @ rows.bulks])
        self.scale = 1 / (np.hstack([self.mean, self.reach]) @ sizes.T)

    def opening(self) -> tuple[Array, Array]:
        return self._best(slice(None), self.mean)

    def respond(self, boxes: Array, rows: Array, probabilities: Array) -> tuple[Array, Array]:
        moments = self._moments(rows, probabilities)
        return self._best(boxes, (self.shift[boxes] @ moments[:, :, None])[:, :, 0])

    def _moments(self, rows: Array, probabilities: Array) -> Array:
        """What a distribution over Bernstein coefficients makes of each monomial of the box's own coordinates."""
        return (probabilities[:, None, :] @ self.polynomials.bernstein.T[rows])[:, 0]

    def _best(self, boxes: Array | slice, moments: Array) -> tuple[Array, Array]:
        scores, scale = moments @ self.cuts.T, self.scale[boxes]
        scores *= scale
        best = scores.argmax(axis=1)
        local = self._local(boxes, self.cuts[best], self.errors[best])
        return best, (local * scale[np.arange(len(best)), best, None]) @ self.polynomials.bernstein

    def _local(self, boxes: Array | slice, coefficients: Array, errors: Array) -> Array:
        """A polynomial for each box in the box's own coordinates, less its allowance for rounding."""
        local = (coefficients[:, None, :] @ self.shift[boxes])[:, 0]
        local[:, 0] -= np.einsum("bm,bm->b", errors, self.reach[boxes])
        return local

    def proved(self, cuts: Array, weights: Array, cutoff: float) -> Array:
        """For each mix, a g as great as can be found at which all its Bernstein coefficients are positive, or 0."""
        values, errors = (
            np.einsum("bc,bcpm->pbm", weights, part[cuts]) for part in (self.rows.values, self.rows.errors)
        )
        c, b, a = (
            self._local(slice(None), *pair) @ self.polynomials.bernstein for pair in zip(values, errors, strict=True)
        )

        def holds(t: Array) -> Array:
            return (c + t[:, None] * (b + t[:, None] * a) > 0).all(axis=1) & np.isfinite(t)

        # Each coefficient is c + b t + a t**2 in t = 1 / g. Try the last point where one of them turns positive.
        rising = -2 * c / (b + np.sqrt(b * b - 4 * a * c))
        t = np.where(rising > 0, rising, 0.0).max(axis=1) * (1 + BACK_OFF)
        level = np.full(len(t), self.level)
        return np.maximum(np.where(holds(t), 1 / t, 0.0), np.where(holds(level), 1 / level, 0.0))

    def hints(self, boxes: Array, game: Play, weights: Array) -> list[Hint]:
        polynomials = self.polynomials
        rows, probabilities = game.rows[boxes], np.nan_to_num(game.probabilities[boxes])
        x = (probabilities[:, None, :] @ polynomials.control_points[rows])[:, 0].clip(-1, 1)
        local = np.abs(self.cuts[game.cuts[boxes]] @ self.shift[boxes])
        mode = X("BR", "c")
        E = polynomials.exponents
        tot = E.sum(1)
        w = weights[boxes][:, None, :]
        if mode == "a":
            score = (w @ local)[:, 0] @ (E > 0)
        elif mode == "b":
            score = (w @ local)[:, 0] @ (E * (tot > 1)[:, None])
        elif mode == "c":
            score = (w @ local)[:, 0] @ E
        elif mode == "d":
            mix = np.abs((w @ self.cuts[game.cuts[boxes]] @ self.shift[boxes])[:, 0])
            score = mix @ (E * (tot > 1)[:, None])
        elif mode in "efgh":
            m = self._moments(rows, probabilities)
            err = np.abs(m - polynomials.monomials(x))
            if mode in "gh":
                err = err + X("FL", 0.1)
            mix = (
                np.abs((w @ self.cuts[game.cuts[boxes]] @ self.shift[boxes])[:, 0])
                if mode in "eg"
                else (w @ local)[:, 0]
            )
            score = (mix * err) @ (E * (tot > 1)[:, None]) + 1e-3 * (w @ local)[:, 0] @ E
        points = self.centres[boxes] + self.halves[boxes] * x
        objections = (polynomials.monomials(points) @ self.cuts.T * self.scale[boxes]).max(axis=1)
        return list(map(Hint, score.argmax(axis=1).tolist(), map(tuple, points.tolist()), objections.tolist()))


class Split:
    """Halves a box across the hinted axis: by length within ``scales`` of zero, and by ratio far beyond."""

    def __init__(self, scales: Array):
        self.scales = scales.tolist()

    def __call__(self, node: Node) -> list[Node]:
        if node.hint is not None and (halves := self._across(node, node.hint.axis)):
            return halves
        return self._across(node, int(np.argmax(node.region.width / (np.abs(node.region.centre) + self.scales))))

    def _across(self, node: Node, axis: int) -> list[Node]:
        scale = self.scales[axis]
        middle = (math.asinh(node.region.lo[axis] / scale) + math.asinh(node.region.hi[axis] / scale)) / 2
        return node.split(axis, scale * math.sinh(middle))
