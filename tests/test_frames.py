import pytest

from darkfigure.frames import with_room_for_frames


def descend(depth, *, calls):
    for _ in range(calls):
        descend(0, calls=0)
    return 1 + descend(depth - 1, calls=calls) if depth else 0


def test_nested_calls_ask_the_system_for_no_memory():
    resource = pytest.importorskip("resource")
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    assert with_room_for_frames(descend)(500, calls=1000) == 500
    # Without the room, each of the calls at the end of a block faults on a fresh page.
    assert resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before < 1000
