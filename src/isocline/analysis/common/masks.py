"""Tables of truth values, such as which species each orbit has."""

from __future__ import annotations

import numpy as np


def patterns(masks: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each distinct column of a table of truth values, with the columns that equal it."""
    codes = (masks.astype(np.int64) << np.arange(len(masks))[:, None]).sum(axis=0)
    return [
        (masks[:, first], np.flatnonzero(codes == codes[first])) for first in np.unique(codes, return_index=True)[1]
    ]
