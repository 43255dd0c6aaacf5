import pytest

from tests.generated import FILES
from tests.support.places import ROOT


@pytest.mark.parametrize("relative", FILES)
def test_a_generated_file_is_up_to_date(relative):
    assert (ROOT / relative).read_text(encoding="utf-8") == FILES[relative](), "run: python -m tests.generated"
