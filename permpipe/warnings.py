"""A class of Python warning for each code: `FewEpisodesWarning` for `few-episodes`.

They are made on demand, so a filter or a pickle can name one without a list of all codes.
"""

import warnings
from functools import cache

from permpipe.errors import PermpipeWarning
from permpipe.notices import Notice


@cache
def __getattr__(name: str) -> type[PermpipeWarning]:
    if not name.endswith("Warning"):
        raise AttributeError(name)
    return type(name, (PermpipeWarning,), {"__module__": __name__})


def warn(notice: Notice, stacklevel: int) -> None:
    category = __getattr__(notice.code.title().replace("-", "") + "Warning")
    warnings.warn(notice, category, stacklevel=stacklevel + 1)
