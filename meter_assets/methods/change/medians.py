"""Medians of many small groups of rows, such as a meter's look-alikes or a week's neighbours."""

import numpy as np

from meter_assets.methods.kernels import kernel


@kernel()
def medians_of_rows(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """(G, F) The lower median of each group (G, K) of the rows of `values` (N, F), ignoring NaN."""
    width = values.shape[1]
    medians = np.empty((len(groups), width), np.float32)
    ordered = np.empty((groups.shape[1], width), np.float32)
    held, known = np.empty(width, np.float32), np.empty(width, np.int32)
    for number, group in enumerate(groups):
        known[:] = 0
        for count, member in enumerate(group):
            row = values[member]
            for f in range(width):
                held[f] = row[f] if row[f] == row[f] else np.float32(np.inf)
                known[f] += row[f] == row[f]
            # An insertion sort with no branches, so that the compiler can take several columns at once.
            for place in range(count):
                there = ordered[place]
                for f in range(width):
                    there[f], held[f] = min(there[f], held[f]), max(there[f], held[f])
            ordered[count] = held
        for f in range(width):
            medians[number, f] = ordered[(known[f] - 1) // 2, f] if known[f] else np.nan
    return medians
