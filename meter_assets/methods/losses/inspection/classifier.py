"""A small neural network that tells tampering from honest change, trained on the fleet's own history.

The fleet is dealt into folds. Each fold's network learns from the other folds, so no meter is scored by a network that
has seen it: otherwise a thief in the training data would be learnt as honest.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from meter_assets.methods.losses.inspection.emulation import INNOCENT, TAMPERING, emulate
from meter_assets.methods.losses.inspection.history import LATELY, Change, comparable, find_changes, peer_movement
from meter_assets.methods.losses.summaries import BANDS, Figure, summarise_weeks

FOLDS = 2
LEAST_METERS = 40
LEAST_WEEKS = 8
_AMPLE_METERS = 400
_HIDDEN = 32
_EPOCHS = 10
_COPIES = 2
_END_WEEKS = 4
_STRIDE = 3
_WEIGHT_DECAY = 0.05
_SUSPECT = 0.9
_TAMPERED, _AS_IT_WAS, _BACKWARDS = range(3)


@dataclass(frozen=True)
class Network:
    """One hidden layer of rectified units. The last row of `hidden` and last entry of `output` are the biases."""

    hidden: np.ndarray
    output: np.ndarray

    def log_odds(self, features: np.ndarray) -> np.ndarray:
        """Of tampering, were it as common as honesty. einsum, unlike BLAS, gives one answer for any batch."""
        units = np.maximum(np.einsum("mf,fh->mh", features, self.hidden[:-1]) + self.hidden[-1], 0)
        return (units * self.output[:-1]).sum(axis=1) + self.output[-1]


def features(change: Change) -> np.ndarray:
    """(M, F) The size of each step, raw and against the meter's noise; the day's shape now; the days on each side."""
    step, after = change.step, change.after
    levels, textures = slice(Figure.TYPICAL, Figure.ZERO_SHARE), slice(Figure.ZERO_SHARE, None)
    floors = step[:, Figure.BAND_LOW : Figure.BAND_LOW + BANDS]
    floors_now = after[:, Figure.BAND_LOW : Figure.BAND_LOW + BANDS]
    main = [Figure.MEAN, Figure.TYPICAL, Figure.BASE, Figure.LOWEST, Figure.HIGHEST]
    columns = [
        np.arcsinh(3 * step),
        np.arcsinh(step / change.noise) / 2,
        np.arcsinh(3 * change.jump[:, [*main, Figure.ROUGHNESS, Figure.SPREAD]]),
        np.arcsinh(6 * change.jump[:, main].std(axis=1)),
        np.arcsinh(10 * np.abs(step[:, [Figure.STEADY_SHARE, Figure.ROUGHNESS, Figure.SPREAD]])),
        np.log(change.noise[:, main]) / 2 + 1,
        np.arcsinh(3 * (change.recent - after)[:, main]),
        np.arcsinh(after[:, levels] - after[:, [Figure.MEAN]]) / 2,
        2 * after[:, textures],
        np.arcsinh(6 * step[:, main].std(axis=1)),
        np.arcsinh(6 * floors.std(axis=1)),
        np.arcsinh(3 * step[:, main].max(axis=1)),
        np.arcsinh(3 * floors.min(axis=1)),
        np.arcsinh(3 * np.ptp(floors, axis=1)),
        np.arcsinh(3 * (floors_now[:, 2:5].mean(axis=1) - floors_now[:, [0, 1, 5]].mean(axis=1))),
        np.minimum(change.days_after, 42) / 21,
        np.minimum(change.days_before, 42) / 21,
    ]
    return np.nan_to_num(np.column_stack(columns)).astype(np.float32)


def train(summaries: np.ndarray, days: np.ndarray, fold: np.ndarray, seed: int) -> list[Network]:
    """One network for each fold, or none if there is too little to learn from.

    `summaries` (M, W, N_FIGURES) is the meters' history, and `days` (M, 7 x 12, S) the readings of its last 12 weeks.
    """
    history = comparable(summaries)
    is_whole = history[..., Figure.DAYS] >= 5
    usable = is_whole[:, -LEAST_WEEKS:].sum(axis=1) >= LEAST_WEEKS - 1
    usable &= (summaries[:, -LEAST_WEEKS:, Figure.ZERO_SHARE] > 0.5).sum(axis=1) == 0
    if np.bincount(fold[usable], minlength=FOLDS).min() < LEAST_METERS // FOLDS:
        return []
    rng = np.random.default_rng(seed)
    x, source, meter = _examples(history[usable], days[usable].astype(np.float32), peer_movement(history), rng)
    learners = [fold[usable][meter] != number for number in range(FOLDS)]
    networks = [_fit(x[rows], source[rows], int(rng.integers(2**31))) for rows in learners]
    # A few meters show only a few of the ways in which honest use changes, so their network is too sure of itself.
    trust = np.float32(min(1, (usable.sum() / _AMPLE_METERS) ** 0.25))
    return [Network(network.hidden, network.output * trust) for network in networks]


def _examples(
    history: np.ndarray, days: np.ndarray, movement: np.ndarray, rng: np.random.Generator
) -> list[np.ndarray]:
    """Features, their source, and meter numbers."""
    first = int((history[..., Figure.DAYS] > 0).any(axis=0).argmax())
    history, movement = history[:, first:], movement[first:]
    n_weeks = history.shape[1]
    cases = []
    for end in range(n_weeks, 4, -_STRIDE):
        cases.append((_AS_IT_WAS, history[:, :end], movement[:end]))
    for end in range(n_weeks, 4, -_STRIDE):
        cases.append((_BACKWARDS, history[:, ::-1][:, :end], movement[::-1][:end]))
    copies = max(_COPIES, min(8, 800 // len(days)))
    for source, kinds in [(_TAMPERED, TAMPERING)] * copies + [(_AS_IT_WAS, INNOCENT)]:
        tail = comparable(summarise_weeks(emulate(days, kinds, rng)))[:, -n_weeks:]
        for back in range(0, min(2 * _END_WEEKS, n_weeks - 4), 2):
            cases.append((source, _splice(history, tail, back, rng), movement[: n_weeks - back]))
    parts = []
    for source, past, peers in cases:
        change = find_changes(past, peers, LATELY)
        rows = np.flatnonzero(change.weeks_ago >= 0)
        parts.append((features(change)[rows], np.full(len(rows), source), rows))
    return [np.concatenate(part) for part in zip(*parts, strict=True)]


def _splice(history: np.ndarray, tail: np.ndarray, back: int, rng: np.random.Generator) -> np.ndarray:
    """The history up to `back` weeks before its end, switching to the emulated `tail` at a random week."""
    span = min(tail.shape[1], history.shape[1] - 2) - back
    spliced = history[:, : history.shape[1] - back].copy()
    is_after = np.arange(span) >= rng.integers(0, span - 1, (len(history), 1))
    spliced[:, -span:][is_after] = tail[:, : tail.shape[1] - back][:, -span:][is_after]
    return spliced


def _fit(x: np.ndarray, source: np.ndarray, seed: int) -> Network:
    """Learn honest change first from history run backwards, then also from those real cases that look honest.

    The fleet has real thieves in it, and to call them honest would teach the network to overlook theft. Backwards in
    time, tampering is a rise, while a return from holiday or a new freezer is a fall, and an honest one.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier
    from threadpoolctl import threadpool_limits

    is_tampered, is_sure = source == _TAMPERED, source != _AS_IT_WAS
    model = MLPClassifier((_HIDDEN,), alpha=_WEIGHT_DECAY, learning_rate_init=0.01, random_state=seed, warm_start=True)
    model.set_params(max_iter=_EPOCHS, batch_size=min(256, int(is_sure.sum())))
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        kept = is_sure | (model.fit(x[is_sure], is_tampered[is_sure]).predict_proba(x)[:, 1] < _SUSPECT)
        model.set_params(learning_rate_init=0.003).fit(x[kept], is_tampered[kept])
    return Network(np.vstack([model.coefs_[0], model.intercepts_[0]]), np.append(model.coefs_[1], model.intercepts_[1]))
