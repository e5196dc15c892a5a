"""Designs of rising order."""

from collections.abc import Iterable
from typing import Any

from bmictrl.api import running
from bmictrl.api.arguments import tolerances
from bmictrl.api.hinf import checked_plants, design
from bmictrl.core.run import Run
from bmictrl.postprocess.design import Design
from bmictrl.postprocess.rebuild import stand_in
from bmictrl.postprocess.sweep import OrderSweep
from bmictrl.synthesis.structure import check_order

# An order may take this share of the time left, since those that follow have less chance of a proof.
ORDER_SHARE = 0.5


def order_sweep(
    P: Any,
    nmeas: int,
    ncon: int,
    orders: Iterable[int] | None = None,
    *,
    structure: Any = None,
    bounds: Any = None,
    method: str = "auto",
    bound: str = "auto",
    **search: Any,
) -> OrderSweep:
    """Design at each of ``orders``, by default from 0 to the plant's, each from the one before.

    The arguments are those of :func:`hinfsyn`. ``time_limit`` is for the whole sweep, and ``bounds`` must be scalars.

    Returns
    -------
    OrderSweep
        Its ``least_order(gamma)`` names the least order that meets a gamma, and the lower ones that are ruled out.
    """
    plants = checked_plants(P, nmeas, ncon)
    if orders is not None and not isinstance(orders, Iterable):
        raise TypeError(f"orders must be a list or a range, such as range(4), not {orders!r}")
    wanted = list(range(max(plant.states for plant in plants) + 1) if orders is None else orders)
    for order in wanted:
        check_order(order)
    if not wanted or None in wanted:
        raise ValueError(f"orders must hold at least one order, and only integers, not {orders!r}")
    wanted = sorted(set(map(int, wanted)))
    designs: list[Design] = []
    with running.start(search, **tolerances(plants[0])) as run:
        for order in wanted:
            part = _own_history(run.phase(1.0 if order == wanted[-1] else ORDER_SHARE))
            before = designs[-1] if designs and designs[-1]._controller else None
            options = {"structure": structure, "bounds": bounds, "method": method, "bound": bound, "start": before}
            found = design(plants, part, order, **options)
            designs.append(stand_in(found, before, part) if before and before.gamma < found.gamma else found)
    return OrderSweep(tuple(wanted), tuple(designs))


def _own_history(run: Run) -> Run:
    run.history = []
    return run
