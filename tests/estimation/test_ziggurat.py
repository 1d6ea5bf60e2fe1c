import numpy as np
import pytest

from moopmu.estimation.ziggurat import fill_normal


@pytest.mark.parametrize("source", [np.random.SFC64, np.random.PCG64])
def test_the_draws_and_what_follows_them_are_numpys(source):
    ours, theirs = (np.random.Generator(source([3, 1, 4])) for _ in range(2))
    draws = np.empty(1_000_000)
    fill_normal(draws, ours)
    assert np.count_nonzero(abs(draws) > 3.66) > 100  # the tail has a method of its own
    np.testing.assert_allclose(draws, theirs.standard_normal(len(draws)), rtol=1e-15)
    assert ours.random() == theirs.random()
