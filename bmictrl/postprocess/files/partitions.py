"""The leaves of a search in a file. What leaves share is stored once, in tables."""

from typing import Any

from bmictrl.core.bmi.relaxations.proof import DualProof, TermwiseProof
from bmictrl.core.branch_and_bound.tree import Box, Node, Partition
from bmictrl.core.solvers.polyhedra import Polyhedron
from bmictrl.postprocess.files.codecs import (
    COMPLEX,
    FLOAT,
    FLOATS,
    INTEGER,
    MATRIX,
    VECTOR,
    Codec,
    Table,
    array,
    either,
    expect,
    field,
    optional,
    record,
    row,
    sequence,
    word,
)
from bmictrl.synthesis.certificates.cuts import Cut, MissingTerm, Mix
from bmictrl.synthesis.certificates.moving_signals import BoxSignals, Signals
from bmictrl.synthesis.certificates.phases import Combination, Interval, Ratio, Sign, Wedge

_CUT = record(
    Cut,
    kind=word("gain", "mirror", "sign", "coefficient"),
    plant=INTEGER,
    s=COMPLEX,
    exponent=INTEGER,
    v=("direction", sequence(COMPLEX)),
    u=("output", sequence(COMPLEX)),
    offset=FLOAT,
    power=INTEGER,
)
CUT = Codec(_CUT.write, lambda document: _CUT.read({"power": 0} | expect(document, dict, "an object")))
BOX = row(FLOATS, FLOATS, make=Box)
SIGNALS = record(
    Signals, edge=word("none", "lowest", "highest"), X=array(3), radius=MATRIX, weights=MATRIX, Z=array(3), c=VECTOR
)
BOX_SIGNALS = record(BoxSignals, box=BOX, right=optional(SIGNALS), left=optional(SIGNALS))
STEP = either(
    sign=(Sign, record(Sign, polynomial=INTEGER, sign=INTEGER)),
    wedge=(Wedge, record(Wedge, polynomial=INTEGER, s=COMPLEX, lo=FLOAT, hi=FLOAT)),
    interval=(Interval, record(Interval, parameter=INTEGER, end=FLOAT, side=INTEGER)),
    ratio=(Ratio, record(Ratio, polynomial=INTEGER, power=INTEGER, ratio=FLOAT, side=INTEGER)),
)
COMBINATION = record(Combination, rows=array(2, int), u=array(2, complex), v=array(2, complex), weights=VECTOR)


def _layout() -> tuple[dict[str, Table], Codec]:
    """Empty tables, in the order in which they must be read, and the codec that fills or uses them."""
    cuts = Table(CUT, key=lambda cut: cut)
    terms = Table(array(2, int), key=lambda terms: (terms.shape, terms.tobytes()))
    rows, steps = Table(MATRIX), Table(STEP, key=lambda step: (type(step), step))
    mix = record(Mix, cuts=sequence(cuts.reference), weights=FLOATS)
    duals = {"terms": terms.reference, "multipliers": VECTOR, "centre": VECTOR, "radius": VECTOR, "ranges": MATRIX}
    dual = record(DualProof, **duals, weight=FLOAT, level=FLOAT)
    termwise = record(TermwiseProof, **duals, weight=FLOAT, level=FLOAT, target=INTEGER)
    missing = record(MissingTerm, plant=INTEGER, power=INTEGER)
    kinds = {"mix": (Mix, mix), "dual": (DualProof, dual), "missing_term": (MissingTerm, missing)}
    # The subclass comes first.
    kinds = {"termwise": (TermwiseProof, termwise)} | kinds
    proofs = Table(either(**kinds, combination=(Combination, COMBINATION), signals=(BoxSignals, BOX_SIGNALS)))
    polyhedron = record(Polyhedron, box=BOX, rows=sequence(rows.reference))
    path = sequence(steps.reference)
    cases = Codec(lambda value: {"steps": path.write(value)}, lambda value: field(value, "steps", path))
    region = Codec(
        lambda value: {Box: BOX, tuple: cases}.get(type(value), polyhedron).write(value),
        lambda value: (BOX if not isinstance(value, dict) else cases if "steps" in value else polyhedron).read(value),
    )
    leaf = row(region, FLOAT, optional(proofs.reference), make=Node)
    leaves = sequence(Codec(lambda node: leaf.write((node.region, node.lower, node.proof)), leaf.read))
    tables = {"cuts": cuts, "terms": terms, "rows": rows, "steps": steps, "proofs": proofs}
    return tables, record(Partition, root=region, leaves=leaves)


def _write(partition: Partition) -> Any:
    tables, codec = _layout()
    return codec.write(partition) | {name: table.entries for name, table in tables.items()}


def _read(document: Any) -> Partition:
    tables, codec = _layout()
    for name, table in tables.items():
        table.load({"steps": []} | expect(document, dict, "an object"), name)
    return codec.read(document)


PARTITION = Codec(_write, _read)
