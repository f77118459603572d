"""A program written against an earlier release keeps working. The files in `surface` are never written again."""

import json
from pathlib import Path

import pytest
from surface.describe import PARTS, Description, broken

RELEASES = [json.loads(path.read_text("utf-8")) for path in sorted((Path(__file__).parent / "surface").glob("*.json"))]


@pytest.mark.parametrize("part", PARTS)
def test_all_that_was_public_still_is(part):
    present = PARTS[part]()
    assert RELEASES
    for release in RELEASES:
        assert release[part]
        assert broken(release[part], present) == []


def signature(function):
    found = Description()
    found.signature("f()", function)
    return found.plain()


@pytest.mark.parametrize(
    ("later", "is_compatible"),
    [
        (lambda a, b, c=1, e=0, *, d=2, f=0: None, True),
        (lambda a, b=0, c=1, d=2: None, True),
        (lambda a, b, *, d=2: None, False),
        (lambda a, renamed, c=1, *, d=2: None, False),
        (lambda b, a, c=1, *, d=2: None, False),
        (lambda a, b, e=0, c=1, *, d=2: None, False),
        (lambda a, b, *, c=1, d=2: None, False),
        (lambda a, /, b, c=1, *, d=2: None, False),
        (lambda a, b, c=5, *, d=2: None, False),
        (lambda a, b, c, *, d=2: None, False),
        (lambda a, b, c=1, *, d=2, needed: None, False),
    ],
)
def test_only_additions_to_a_signature_pass(later, is_compatible):
    assert (broken(signature(lambda a, b, c=1, *, d=2: None), signature(later)) == []) == is_compatible


@pytest.mark.parametrize(
    ("later", "is_compatible"),
    [
        ({"points": [{"value": 2, "note": "now given", "new": 0}], "more": []}, True),
        ({"points": [{"at": 1.5, "note": None}]}, False),
        ({"points": [{"value": "1.5", "note": None}]}, False),
        ({"points": [{"value": 1.5}]}, False),
        ({"points": {"value": 1.5, "note": None}}, False),
    ],
)
def test_only_additions_to_nested_fields_pass(later, is_compatible):
    before, after = Description(), Description()
    before.fields("result", {"points": [{"value": 1.5, "note": None}]})
    after.fields("result", later)
    assert (broken(before.plain(), after.plain()) == []) == is_compatible
