"""Design a PI controller, save it with its proof, and check the file as a colleague would."""

import json
import tempfile
from pathlib import Path

import control as ct

import bmictrl as bc

s = ct.tf("s")
G = 1 / ((s + 1) * (0.5 * s + 1) * (0.2 * s + 1))
design = bc.mixsyn(G, w1=(0.5 * s + 1) / (s + 0.01), w2=0.1, structure="PI")
print(design)

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "design.json"
    design.save(path)
    print(f"\nThe file holds the plant, the controller and the proof in {path.stat().st_size} bytes.")
    print(bc.verify(bc.load(path)))

    fields = json.loads(path.read_text())
    del fields["certificate"]["leaves"][0]
    path.write_text(json.dumps(fields))
    print("\nWith one leaf of the proof cut out of the file:")
    print(bc.verify(bc.load(path)))
