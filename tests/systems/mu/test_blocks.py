import numpy as np
import pytest

from bmictrl.systems.mu.blocks import Complex, Full, Real, as_blocks, require_fit, shape


def test_matlab_rows():
    blocks = as_blocks(np.array([[-2, 0], [3, 0], [2, 3], [-1, 1]]))
    assert blocks == (Real(2), Complex(3), Full(2, 3), Real(1))
    assert shape(blocks) == (9, 8)


def test_one_block_needs_no_list():
    assert as_blocks(Full(2)) == as_blocks([2, 2]) == (Full(2, 2),)


@pytest.mark.parametrize("blocks", [[], [[-2, 2]], [[0, 0]], [[1.5, 0]], "real", [Real], 3, [[1, 2, 3]]])
def test_bad_structures(blocks):
    with pytest.raises((TypeError, ValueError), match="block"):
        as_blocks(blocks)


@pytest.mark.parametrize("size", [0, -1, 1.5, True])
def test_bad_sizes(size):
    with pytest.raises((TypeError, ValueError), match="size of a Real"):
        Real(size)


def test_a_misfit_names_the_cure():
    with pytest.raises(ValueError, match=r"add Full\(1, 2\)"):
        require_fit((Real(1),), 3, 2)
    with pytest.raises(ValueError, match="shape of the perturbation"):
        require_fit((Full(3, 2),), 3, 2)
