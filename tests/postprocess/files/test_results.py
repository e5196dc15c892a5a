import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from sample_results import RECIPES, sample
from small_bmis import goh

import bmictrl as bc
from bmictrl.core.bmi.problem import BMI
from bmictrl.postprocess.results import save


def require_same(a, b):
    """Field by field and bit for bit, so that a field which the format forgets is noticed."""
    if dataclasses.is_dataclass(a):
        assert type(b) is (BMI if type(a) is bc.BMI else type(a))
        for field in dataclasses.fields(a):
            require_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, tuple | list | dict):
        for pair in zip(*(side.items() if isinstance(side, dict) else side for side in (a, b)), strict=True):
            require_same(*pair)
    elif a is None or isinstance(a, str):
        assert a == b
    else:
        assert np.shape(a) == np.shape(b)
        assert np.asarray(a, complex).tobytes() == np.asarray(b, complex).tobytes()


@pytest.mark.parametrize("name", RECIPES)
def test_a_result_comes_back_bit_for_bit(name, tmp_path):
    save(sample(name), tmp_path / "result.json")
    json.loads((tmp_path / "result.json").read_text(), parse_constant=pytest.fail)
    loaded = bc.load(tmp_path / "result.json")
    require_same(sample(name), loaded)
    assert repr(loaded) == repr(sample(name))


def test_so_do_polyhedra(tmp_path):
    solution = bc.solve(goh(), method="relaxed-dual", rtol=0.1)
    solution.save(str(tmp_path / "result.json"))
    require_same(solution, bc.load(str(tmp_path / "result.json")))


@pytest.fixture
def saved(tmp_path):
    """Gives a design's JSON, and a function that loads it again after it has been edited."""
    sample("pi").save(path := tmp_path / "design.json")
    document = json.loads(path.read_text())
    return document, lambda: path.write_text(json.dumps(document, sort_keys=True)) and bc.load(path)


def test_shared_cuts_are_stored_once(saved):
    certificate = saved[0]["certificate"]
    assert len({json.dumps(cut) for cut in certificate["cuts"]}) == len(certificate["cuts"])
    assert sum(len(proof["cuts"]) for proof in certificate["proofs"]) > len(certificate["cuts"])


def raise_bound(document):
    document["lower_bound"] = document["gamma"]
    for leaf in document["certificate"]["leaves"]:
        leaf[1] = max(leaf[1], document["gamma"], key=float)


def scale(array):
    array["data"] = [1.01 * entry for entry in array["data"]]


@pytest.mark.parametrize(
    "edit",
    [
        lambda document: document["certificate"]["leaves"].pop(3),
        raise_bound,
        lambda document: scale(document["controller"]["D"]),
        lambda document: scale(document["plants"][0]["A"]),
        lambda document: scale(document["problem"]["plants"][0]["system"]["A"]),
    ],
    ids=["dropped leaf", "raised bound", "changed gain", "changed plant", "changed problem"],
)
def test_an_edited_file_fails_verification(saved, edit):
    document, load = saved
    assert bc.verify(load())
    edit(document)
    assert not bc.verify(load())


def places(value):
    """Every container and key of a document, but of long lists only the first entry."""
    for key in value if isinstance(value, dict) else range(min(len(value), 3 if len(value) < 4 else 1)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


def test_any_damaged_field_gives_a_clear_error_or_a_report(saved):
    document, load = saved
    rng, outcomes = np.random.default_rng(0), []
    for container, key in list(places(document)):
        original = container[key]
        container[key] = [None, -1, 10**400, "nan", [], {}, "text"][rng.integers(7)]
        try:
            loaded = load()
        except ValueError as error:
            outcomes.append("design.json" in str(error))
        else:
            outcomes.append(bool(bc.verify(loaded).message))
        container[key] = original
    assert len(outcomes) > 100
    assert all(outcomes)


def test_an_error_says_where(saved):
    document, load = saved
    document["controller"]["A"]["shape"] = [2, 2]
    with pytest.raises(ValueError, match="damaged: controller: A: "):
        load()


def test_only_results_are_saved(tmp_path):
    with pytest.raises(TypeError, match="cannot be saved"):
        save({"gamma": 1.0}, tmp_path / "result.json")


@pytest.mark.parametrize(
    ("version", "name", "field", "value"),
    [
        (1, "cuts", "gamma", 1.1322791460142865),
        (1, "charts", "gamma", 45.62786467363681),
        (1, "full_order", "gamma", 0.8065991202666226),
        (1, "edge", "gamma", 2.001000999997496),
        (1, "missing_term", "lower_bound", np.inf),
        (1, "musyn", "gamma", 0.5833378220177551),
        (1, "solution", "value", pytest.approx(-0.956532, abs=1e-6)),
        (1, "mu", "upper", pytest.approx(3.42136, abs=1e-5)),
        (2, "phases", "gamma", 1.1322793545862344),
        (2, "cuts", "gamma", 1.1982323734365878),
        (2, "codesign", "gamma", 0.3613652863984021),
        (2, "goals", "gamma", 0.25000010747889734),
        (2, "h2", "gamma", 0.2387235526002181),
        (2, "uncertain", "gamma", 1.9895021861373887),
        (2, "worst_gain", "upper", 1.0154092676201572),
        (2, "termwise", "value", -0.9565321214539452),
        (2, "peak", "upper", 3.805746348924351),
    ],
)
def test_files_of_each_format_load_and_verify_for_good(version, name, field, value):
    """Never write these files again: they stand for those that users have saved."""
    result = bc.load(Path(__file__).parent / f"format_{version}" / f"{name}.json")
    assert getattr(result, field) == value
    assert bc.verify(result)
