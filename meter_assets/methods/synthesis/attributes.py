"""Buildings' attributes, a mix of numbers, words and blanks, as a numeric matrix."""

import numpy as np
import pandas as pd

_MOSTLY = 0.8
_MOST_DWELLINGS = 10_000


def encode_attributes(attributes: pd.DataFrame, *, most_levels: int = 12) -> np.ndarray:
    """One row for each building of a frame of text, with NaN for blanks.

    A column that is mostly numbers is standardised, after a logarithm if it spans a wide range; its blanks take the
    median and are marked. Any other column gives one indicator for each of its commonest repeated values, so names
    and addresses drop out.
    """
    columns: list[np.ndarray] = []
    for _, text in attributes.items():
        numbers = _numbers(text)
        if text.count() and numbers.count() >= _MOSTLY * text.count():
            columns += _encode_numbers(numbers)
        else:
            words = text.astype("str").str.strip().str.casefold()
            counts = words.value_counts().sort_index().sort_values(ascending=False, kind="stable")
            columns += [(words == level).to_numpy(float) for level in counts[counts > 1].index[:most_levels]]
    varying = [column - column.mean() for column in columns if np.ptp(column) > 0]
    return np.column_stack(varying) if varying else np.empty((len(attributes), 0))


def meters_needed(attributes: pd.DataFrame) -> np.ndarray:
    """One meter for each dwelling, and one for shared areas where there are several (Toffanin 2016, section 4.1).

    NaN where `dwellings` is missing or is no believable count. A building with no dwellings has one meter.
    """
    dwellings = dwellings_of(attributes)
    return np.maximum(dwellings, 1) + (dwellings > 1)


def dwellings_of(attributes: pd.DataFrame) -> np.ndarray:
    name = next((name for name in attributes if str(name).strip().casefold() == "dwellings"), None)
    if name is None:
        return np.full(len(attributes), np.nan)
    dwellings = _numbers(attributes[name]).round().to_numpy()
    is_believable = (dwellings >= 0) & (dwellings <= _MOST_DWELLINGS)
    return np.where(is_believable, dwellings, np.nan)


def _numbers(text: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(text, errors="coerce").astype(float)
    return numbers.where(numbers.abs() < 1e100)


def _encode_numbers(numbers: pd.Series) -> list[np.ndarray]:
    least_positive = numbers[numbers > 0].min()
    if numbers.min() >= 0 and numbers.max() > 3 * least_positive:
        numbers = np.log(numbers.clip(lower=least_positive / 2))
    filled = numbers.fillna(numbers.median()).to_numpy()
    scores = (filled - filled.mean()) / (filled.std() or 1.0)
    return [np.clip(scores, -5, 5), numbers.isna().to_numpy(float)]
