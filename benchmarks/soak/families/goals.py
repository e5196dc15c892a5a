"""Designs by ``tune`` with random goals, whose limits lie about what a random controller achieves.

The judge measures each goal by its definition, from the user's matrices, and tries sampled rivals against the bound.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import control
import numpy as np
from scipy.linalg import block_diag, eig

import bmictrl as bc
from benchmarks.soak.exact import close, exact, is_stable, matrix

QUICK = (
    2,
    126,
    191,
    239,  # a pole at z = 0
    356,  # an H2 norm with a pole as slow as the rounding of the others
    768,  # an opened loop whose response is exactly zero
    929,  # an optimum of zero, which the rounding of a limit hides
)
NODES, RTOL, RIVALS, FILTER = 30, 0.05, 20, 5.0
# The judge's sweeps and quadratures are good to about this share.
AGREEMENT = 1e-4


class Case(NamedTuple):
    """``plants`` have the inputs (w, u) and the outputs (z, y); ``given`` is what ``tune`` gets for them."""

    given: list
    plants: list[control.StateSpace]
    options: dict[str, Any]
    soft: list
    hard: list
    samples: np.ndarray


def make_case(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    dt, textbook = rng.choice([0, 0, 0.2]), rng.random() < 0.6
    size, states = 1 if textbook else 2, int(rng.integers(1, 4))
    entries = rng.normal(size=(states + size + (not textbook),) * 2)
    entries[:states, :states] -= rng.uniform(0.5, 2) * np.eye(states)
    entries[states:, states:] *= rng.random(entries[states:, states:].shape) < 0.25
    given = [
        _model(entries * (1 + 0.1 * k * rng.normal(size=entries.shape)), states, dt)
        for k in range(rng.choice([1, 1, 1, 1, 2]))
    ]
    forms = ["P", "P", "PI", "PI", "PID", "lag"] if textbook else ["P", "P", "PI"]
    options = {"form": forms[rng.integers(len(forms))], "bound": rng.choice(["auto", "frequency"]).item()}
    case = Case(given, [_unity_loop(G) for G in given] if textbook else given, options, [], [], np.zeros(0))
    count = {"P": 1, "PI": 2, "PID": 3, "lag": 3}[options["form"]] * size
    samples = rng.normal(size=(RIVALS, count)) * 10 ** rng.uniform(-1.5, 0.5, (RIVALS, 1))
    reference = next((K for K in (_controller(case, row) for row in samples) if _value(case, bc.Poles(), K) == 0), None)
    for role in [case.soft] * rng.choice([1, 1, 1, 2]) + [case.hard] * rng.choice([0, 1, 1, 2]):
        make = _random_goal(rng, case, dt)
        value = _value(case, make(1.0), reference) if reference else 1.0
        role.append(make(value * 10 ** rng.uniform(-0.15, 0.3) if 1e-6 < value < np.inf else 1.0))
    return case._replace(samples=samples)


def solve(case: Case, **search: Any) -> bc.Design:
    form, sizes = case.options["form"], {} if case.given is not case.plants else {"nmeas": 2, "ncon": 2}
    structure = bc.FixedOrder(1) if form == "lag" else bc.PID(form, FILTER)
    structure = bc.Decentralised(structure) if sizes else structure
    search = {"node_limit": NODES, "rtol": RTOL, "bound": case.options["bound"]} | search
    return bc.tune(case.given, case.soft, case.hard, structure=structure, **sizes, **search)


def judge(case: Case, design: bc.Design, **search: Any) -> Iterator[tuple[str, str]]:
    rivals, rng = case.samples, np.random.default_rng(0)
    if design.gamma < np.inf:
        if (worst := _worst(case, case.hard, design.K)) > 1 + AGREEMENT:
            yield "false claim", f"a limit has the value {worst:.8g}"
        if not np.isclose(worst := _worst(case, case.soft, design.K), design.gamma, AGREEMENT, 1e-7):
            yield "wrong gamma", f"{design.gamma:.8g}, but the goals have {worst:.8g}"
        steps = rng.normal(size=rivals.shape) * 10 ** rng.uniform(-2.5, 0, (len(rivals), 1))
        rivals = np.vstack([rivals, np.array(list(design.params.values())) * (1 + steps)])
    lo, hi = design.bounds or (-np.inf, np.inf)
    for theta in rivals[((lo <= rivals) & (rivals <= hi)).all(axis=1)]:
        K = _controller(case, theta)
        aim = (design.lower_bound if design.gamma < np.inf else np.inf) * (1 - AGREEMENT)
        if all(
            _value(case, goal, K) < level
            for goals, level in ((case.hard, 1 - AGREEMENT), (case.soft, aim))
            for goal in goals
        ):
            false = _worst(case, case.soft, K) < design.lower_bound
            yield "false bound" if false else "missed a design", f"{theta} meets the limits, and beats {aim:.8g}"
            return


def _model(entries: np.ndarray, n: int, dt: float) -> control.StateSpace:
    system = control.ss(entries[:n, :n], entries[:n, n:], entries[n:, :n], entries[n:, n:])
    system = control.c2d(system, dt) if dt else system
    if system.ninputs == 1:
        return system
    return control.ss(system, inputs=["w", "u0", "u1"], outputs=["z", "y0", "y1"])


def _unity_loop(G: control.StateSpace) -> control.StateSpace:
    """The signals of ``tune``'s textbook loop."""
    D = np.array([[0, 1, 1], [0, -1, -1]]) * G.D + [[0, 0, 0], [1, 0, 0]]
    return control.ss(G.A, G.B * [0, 1, 1], G.C * [[1], [-1]], D, G.dt, inputs=["r", "d", "u"], outputs=["y", "e"])


def _controller(case: Case, theta: np.ndarray) -> control.StateSpace:
    """From parameters in the order of ``Design.params``."""
    form, dt, parts = case.options["form"], case.plants[0].dt, []
    for p in np.split(theta, case.plants[0].noutputs - 1):
        if form == "lag":
            A, B, C, D = [[-p[2]]], [[p[0] - p[2] * p[1]]], [[1]], p[1]
        else:
            kp, ki, kd, states = *np.r_[p, 0, 0][:3], len(p) - 1
            A, B = np.diag([0, -FILTER])[:states, :states] * (dt or 1), np.array([[1], [FILTER]])[:states] * (dt or 1)
            C, D = np.array([[ki, -kd * FILTER]])[:, :states], kp + kd * FILTER
        parts.append((A + bool(dt) * np.eye(len(A)), B, C, D))
    return control.ss(*(block_diag(*each) for each in zip(*parts, strict=True)), dt, remove_useless_states=False)


def _random_goal(rng: np.random.Generator, case: Case, dt: float) -> Any:
    """A function from a factor on the limit to the goal."""

    def pick(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    textbook, integral = case.given is not case.plants, "I" in case.options["form"]
    x = control.tf([1, -1], [dt], dt) if dt else control.tf("s")
    inputs = pick("r", "d", ["r", "d"]) if textbook else pick("w", "u0", "y1")
    outputs = pick("e", "y", "u", ["e", "u"]) if textbook else pick("z", "y0", "u1", ["z", "u0"])
    opening, lag = () if textbook else pick((), (), "u0", "y1"), 1 / (x + 10 ** rng.uniform(-1.5, 0.5))
    weight = pick(
        None, lag, (x + 0.5) * lag, 1 / (x - 1), *[1 / x] * 2 * (integral and outputs in ("e", "y0") and not opening)
    )
    band, kind = pick(None, None, (0, 0.5), (1, np.inf), (0.3, 2), (1, 1)), rng.integers(8)
    if kind < 4:
        return lambda limit: bc.Gain(inputs, outputs, limit, weight=weight, band=band, opening=opening)
    if kind == 4:
        rolled = weight if dt or (weight and len(weight.num[0][0]) == 1) else lag
        return lambda limit: bc.H2(inputs, outputs, limit, weight=rolled, opening=opening)
    if kind == 5:
        at = pick("u", "y") if textbook else pick("u", "y", "u1", ["u0", "y1"])
        return lambda factor: bc.Margins(0, np.degrees(2 * np.arctan(0.3 / factor)), at=at)
    of, damping = pick("loop", "loop", "controller") if case.options["form"] == "lag" else "loop", pick(0, 0, 0.3)
    decay, frequency = pick(0.1, 0.1, 0.1 * (of == "loop" and not damping)), pick(np.inf, 10)
    return lambda factor: bc.Poles(
        decay / factor, min(damping / factor, 0.9), max(frequency * factor, decay / factor), of=of
    )


def _worst(case: Case, goals: list, K: control.StateSpace) -> float:
    return max((_value(case, goal, K) for goal in goals), default=0.0)


def _value(case: Case, goal: Any, K: control.StateSpace) -> float:
    return max(_value_on(P, goal, K) for P in case.plants)


def _value_on(P: control.StateSpace, goal: Any, K: control.StateSpace) -> float:
    if (loop := close(P, K)) is None or not is_stable(loop):
        return np.inf
    if isinstance(goal, bc.Poles):
        roots = matrix((loop if goal.of == "loop" else exact(K)).A).charpoly().complex_roots()
        s = _rates(poles := np.array([complex(root) for root, _ in roots]), P.dt)
        decay = goal.decay * (poles != 0)
        ratios = np.maximum(np.maximum(decay, goal.damping * abs(s)) / -s.real, abs(s) / goal.frequency)
        return float(ratios.max()) if (s.real < 0).all() else np.inf
    controls, measurements = P.input_labels[-K.noutputs :], P.output_labels[-K.ninputs :]
    if isinstance(goal, bc.Margins):
        inputs = outputs = {"u": controls, "y": measurements}.get(str(goal.at), goal.at)
    else:
        inputs, outputs = goal.inputs, goal.outputs
    A, B, C, D = _closed(P, K, _listed(getattr(goal, "opening", ())))
    columns = [(P.input_labels + measurements).index(name) for name in _listed(inputs)]
    rows = [(P.output_labels + controls).index(name) for name in _listed(outputs)]
    modes, left, right = eig(A, left=True)
    residues = np.linalg.norm(C[rows] @ right, axis=0) * np.linalg.norm(left.conj().T @ B[:, columns], axis=1)
    rates = _rates(modes, P.dt)
    if (rates.real[residues > 1e-13] > -1e-14).any():
        return np.inf
    rates = rates[(residues > 1e-13) | (rates.real < 0) & (not getattr(goal, "opening", ()))]
    return _norm(goal, (A, B[:, columns], C[rows], D[np.ix_(rows, columns)]), np.r_[rates, -1], P.dt)


def _norm(goal: Any, loop: tuple[np.ndarray, ...], rates: np.ndarray, dt: float) -> float:
    (A, B, C, D), top = loop, np.pi / dt if dt else 1e7 * abs(rates).max()

    def gains(omega: np.ndarray, order: Any = 2) -> np.ndarray:
        s = np.exp(1j * omega * dt) if dt else 1j * omega
        T = C @ np.linalg.solve(s[:, None, None] * np.eye(len(A)) - A, B[None]) + D
        if isinstance(goal, bc.Margins):
            disk = 2 * np.tan(np.radians(goal.phase_deg) / 2)
            return disk * np.linalg.norm(T + np.eye(len(D)) / 2, 2, axis=(1, 2))
        return np.linalg.norm(T, order, axis=(1, 2)) * abs(goal.weight(s) if goal.weight else 1) / goal.limit

    bottom, widths = 1e-4 * min(abs(rates).min(), 0.03), np.sinh(np.linspace(-8, 8, 49))
    beside = (abs(rates.imag)[:, None] + rates.real[:, None] * widths)[rates.imag > -rates.real].ravel()
    omega = np.unique(np.r_[np.geomspace(bottom, top, 90), beside].clip(bottom, top))
    if isinstance(goal, bc.H2):
        (x, w), ends = np.polynomial.legendre.leggauss(5), np.r_[0, omega][:, None]
        halves = np.diff(ends, axis=0) / 2
        energy = gains((ends[:-1] + halves * (1 + x)).ravel(), "fro") ** 2 @ (halves * w).ravel()
        return float(np.sqrt(energy * (dt or 1) / np.pi))
    lo, hi = getattr(goal, "band", None) or (0, np.inf)
    omega = np.unique(omega.clip(lo, hi))
    values = gains(omega)
    tops, best = (
        np.argsort(values * (values >= np.r_[0, values[:-1]]) * (values >= np.r_[values[1:], 0]))[-3:],
        values.max(),
    )
    below, above = omega[np.maximum(tops - 1, 0)], omega[np.minimum(tops + 1, len(omega) - 1)]
    for _ in range(3):
        fine = np.linspace(below, above, 13, axis=1)
        values, each = gains(fine.ravel()).reshape(fine.shape), np.arange(len(fine))
        highest, best = values.argmax(axis=1), max(best, values.max())
        below, above = fine[each, np.maximum(highest - 1, 0)], fine[each, np.minimum(highest + 1, 12)]
    return float(best)


def _closed(P: control.StateSpace, K: control.StateSpace, cuts: Any) -> tuple[np.ndarray, ...]:
    """From signals added at the inputs of P and K to the outputs of P and K."""
    A, B, C, D = (block_diag(getattr(P, part), getattr(K, part)) for part in "ABCD")
    names = P.output_labels[-K.ninputs :] + P.input_labels[-K.noutputs :]
    wires, inputs, outputs = (
        np.zeros(D.T.shape),
        P.input_labels + names[: K.ninputs],
        P.output_labels + names[K.ninputs :],
    )
    for name in names:
        wires[inputs.index(name), outputs.index(name)] = name not in cuts
    through = np.linalg.inv(np.eye(len(D)) - D @ wires)
    return A + B @ wires @ through @ C, B + B @ wires @ through @ D, through @ C, through @ D


def _rates(poles: np.ndarray, dt: float) -> np.ndarray:
    return np.log(poles + 1e-300 + 0j) / dt if dt else poles + 0j


def _listed(names: Any) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
