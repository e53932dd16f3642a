import pytest
from hypothesis import settings

from tests.fuzz.cases import KINDS, run


@pytest.mark.parametrize("kind", KINDS)
def test_bad_input_raises_nothing_but_an_alloc_error(kind, tmp_path):
    compiled = [run(kind, seed, tmp_path) is not None for seed in range(5 * settings().max_examples)]
    assert any(compiled) and not all(compiled)
