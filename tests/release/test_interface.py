"""A program written against a release keeps working: names, arguments, defaults and flags."""

import json
from pathlib import Path

import pytest

from tests.golden.make_interface import command_line, python_interface

GOLDEN = Path(__file__).parents[1] / "golden"
#: No metric now means the space's own, which is Euclidean for every spec that a release could make.
WIDENED = ("metric", "'euclidean'", "None")


def broken_arguments(released, current):
    """Why a call that suited the `released` arguments might not suit the `current` ones."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(current)}
    for place, (name, kind, default) in enumerate(released):
        if name not in now:
            yield f"{name} is gone"
            continue
        if kind != "KEYWORD_ONLY" and now[name][:2] != (place, kind):
            yield f"{name} has moved"
        if (
            default is not None
            and now[name][2] != default
            and (name, default, now[name][2]) != WIDENED
        ):
            yield f"the default of {name} was {default}"
    optional = {name for name, kind, default in current if default or kind.startswith("VAR_")}
    for name in now.keys() - optional - {name for name, _, _ in released}:
        yield f"{name} is new, and required"


def broken_flags(released, current):
    def positional(flags):
        return [flag["names"] for flag in flags if not flag["names"][0].startswith("-")]

    if positional(current)[: len(positional(released))] != positional(released):
        yield "its arguments have moved"
    unmatched = list(current)
    for flag in released:
        now = next((each for each in current if set(flag["names"]) <= set(each["names"])), None)
        if now is None:
            yield f"{flag['names']} is gone"
            continue
        unmatched.remove(now)
        changed = [fact for fact in ("default", "takes a value") if now[fact] != flag[fact]]
        if (flag["names"][0][2:], repr(flag["default"]), now["default"]) == WIDENED:
            changed.remove("default")
        if changed or now["required"] > flag["required"]:
            yield f"{flag['names']} was {flag}, and is {now}"
        if now["choices"] and not set(flag["choices"] or [None]) <= set(now["choices"]):
            yield f"{flag['names']} has lost a choice"
    yield from (f"{flag['names']} is new, and required" for flag in unmatched if flag["required"])


@pytest.fixture(params=["interface-1.json", "interface-2.json"])
def release(request):
    return json.loads((GOLDEN / request.param).read_text())


def test_released_calls_still_work(release):
    for extra in ("pyspark", "sklearn", "mlflow"):
        pytest.importorskip(extra)
    current = python_interface()
    assert release["python"].keys() - current.keys() == set()
    faults = {
        name: list(broken_arguments(released, current[name]))
        for name, released in release["python"].items()
        if released is not None
    }
    assert {name: why for name, why in faults.items() if why} == {}


def test_released_commands_still_work(release):
    current = command_line()
    for name, flags in release["commands"].items():
        assert list(broken_flags(flags, current[name])) == [], name


@pytest.mark.parametrize(
    ("current", "fault"),
    [
        ([], "k is gone"),
        ([["k", "KEYWORD_ONLY", "2"]], "k has moved"),
        ([["k", "POSITIONAL_OR_KEYWORD", "3"]], "the default of k was 2"),
        ([["k", "POSITIONAL_OR_KEYWORD", "2"], ["n", "KEYWORD_ONLY", None]], "n is new"),
    ],
)
def test_a_break_would_be_noticed(current, fault):
    [found] = broken_arguments([["k", "POSITIONAL_OR_KEYWORD", "2"]], current)
    assert found.startswith(fault)
