"""What stands above a matrix's features. All data are simulated."""

import pytest

from permpipe.data.sources import MatrixSource
from permpipe.errors import InputError


def test_a_grid_of_words_only(save):
    file = save("field,value\nage,old\nsex,m\n" + "".join(f"f{x},text\n" for x in range(20)))
    with pytest.raises(InputError, match="number"):
        MatrixSource(matrix=file).read(1)
