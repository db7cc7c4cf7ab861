import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from qiskit_xtools._utils import _bits

wide = st.lists(st.integers(0, 2**150 - 1), min_size=1, max_size=5)


@given(wide)
def test_integers_words_and_bits_agree(numbers):
    words = _bits.from_ints(numbers, 150)
    bits = _bits.unpack(words, 150)
    assert bits.tolist() == [[bool(number >> k & 1) for k in range(150)] for number in numbers]
    assert _bits.to_ints(_bits.pack(bits)) == numbers


@given(wide, st.lists(st.integers(0, 149), max_size=63))
def test_gather_reads_the_chosen_bits(numbers, chosen):
    expected = [sum((n >> bit & 1) << k for k, bit in enumerate(chosen)) for n in numbers]
    assert _bits.gather(_bits.from_ints(numbers, 150), chosen).tolist() == expected


def test_subsets_are_ordered_by_their_selectors():
    np.testing.assert_array_equal(_bits.subsets([6, 3]), [0, 6, 3, 5])
