import sys

from examples import ROOT

RELEASED = ROOT / "tests" / "released"
sys.path.append(str(RELEASED))

import surface  # noqa: E402


def test_no_id_parameter_or_choice_position_has_gone(desktop):
    released = set((RELEASED / "processing.txt").read_text().splitlines())
    assert sorted(released - set(surface.processing(desktop.catalogue()))) == []
