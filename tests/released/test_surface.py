import json

import pytest

from tests.released.surface import FILE, surface


def still_works(old, new):
    """Earlier parameters keep their order and defaults, and new ones are optional."""
    by_place = [[item for item in listed if not item.startswith("*")] for listed in (old, new)]
    return (
        set(old) <= set(new)
        and by_place[1][: len(by_place[0])] == by_place[0]
        and all("=" in item or item.startswith(("**", "...")) for item in set(new) - set(old))
    )


@pytest.mark.portability
def test_the_released_interface_still_works_and_nothing_is_public_by_accident():
    released, now = json.loads(FILE.read_text()), surface()
    assert not [name for name in released if name not in now or not still_works(released[name], now[name])]
    assert now == released, "If the additions are meant, run python -m tests.released.surface."


@pytest.mark.parametrize(
    ("new", "works"),
    [
        (["a", "b=1", "*d=0", "*c=2"], True),
        (["b=1", "a", "*c=2"], False),
        (["a", "b=1", "*c=3"], False),
        (["a", "b=1", "*c=2", "*d"], False),
    ],
)
def test_what_counts_as_a_break(new, works):
    assert still_works(["a", "b=1", "*c=2"], new) == works
