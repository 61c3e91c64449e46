import numpy as np
import pytest
from numpy.testing import assert_array_equal

from resample_accessor.kernels.hadamard import hadamard, hadamard_order

# Multiples of four up to 256 that neither doubling nor Paley's constructions reach.
UNREACHED = {92, 116, 156, 172, 184, 188, 232, 236}
ORDERS = [1, 2, *(order for order in range(4, 257, 4) if order not in UNREACHED)]


def test_the_smallest_order_is_chosen():
    assert [hadamard_order(n) for n in range(1, 257)] == [
        min(o for o in ORDERS if o >= n) for n in range(1, 257)
    ]


@pytest.mark.parametrize("order", ORDERS)
def test_columns_are_orthogonal_and_the_first_is_constant(order):
    matrix = hadamard(order).astype(float)
    assert_array_equal(matrix.T @ matrix, order * np.eye(order))
    assert_array_equal(np.abs(matrix), 1)
    assert_array_equal(matrix[:, 0], 1)
