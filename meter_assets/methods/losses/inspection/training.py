"""Teach the network a fleet's own honest changes, and what each explanation would look like in that fleet.

Training starts from the starter network. The fleet is dealt into folds, and no meter is scored by a network that was
told that the meter's own changes are honest: otherwise a thief in the sample would be learnt as honest.
"""

import numpy as np
from scipy.special import softmax

from meter_assets.methods.losses.inspection.catalogue import CATALOGUE, IS_FOUND
from meter_assets.methods.losses.inspection.examples import ORDINARY, Examples, Sample, make_examples
from meter_assets.methods.losses.inspection.network import Network
from meter_assets.methods.threads import one_blas_thread

FOLDS = 2
LEAST_METERS = 40
LEAST_WEEKS = 8
WEEKLY_RATES = np.array([1] + [explanation.yearly / 1000 / 52 for explanation in CATALOGUE[1:]])

TRAINING_WEEKS = 39

_PLANTED = 2400  # meter histories to plant in, however many meters there are to make them from
_MOST_COPIES, _ENDS = 6, 2
_STEPS, _RATE = 600, 0.004  # for a full sample; fewer meters have less to teach
_FULL_SAMPLE = 600
_ORDINARY_EMPHASIS = 2.0  # honest changes are what a false accusation comes from, so they are drawn more often
_SUSPICION = 10.0  # the fleet's own changes count as honest only if they would even where theft is this much commoner
_SURE = 0.8  # that one of them is a battery or the like, and so not ordinary


def train(sample: Sample, fold: np.ndarray, starter: Network, seed: int) -> list[Network]:
    """One network for each fold, from a sample of at least LEAST_METERS and LEAST_WEEKS."""
    rng, count = np.random.default_rng(seed), len(sample.kwh)
    examples = make_examples(sample, rng, copies=int(np.clip(_PLANTED // count, 1, _MOST_COPIES)), ends=_ENDS)
    steps = int(_STEPS * min(count / _FULL_SAMPLE, 1) ** 0.5)
    x, label, is_real = examples.features, examples.label, examples.is_real
    weight, to_rates = emphasised(examples)
    with one_blas_thread():
        # First without the fleet's own changes, which may be thefts. The same weeks backwards stand in for them.
        backwards = np.where(is_real, 0, np.where(label == ORDINARY, 2, 1))
        shared = starter.shifted(-to_rates).trained(x, label, weight * backwards, rng, steps=steps, rate=_RATE)
        chances = softmax(shared.logits(x[is_real]) + to_rates + np.log(_SUSPICION) * IS_FOUND, axis=1)
        is_named = np.delete(chances, ORDINARY, axis=1).max(axis=1) > _SURE
        weight[is_real] *= FOLDS / (FOLDS - 1) * chances[:, ~IS_FOUND].sum(axis=1) * ~is_named
        networks = []
        for number in range(FOLDS):
            is_hidden = is_real & (fold[examples.meter] == number)
            own = shared.trained(x, label, weight * ~is_hidden, rng, steps=steps // 3, rate=_RATE / 4)
            # A few hundred meters show only some of the ways in which use changes, so the starter keeps half the say.
            networks.append(own.shifted(to_rates).averaged(starter))
    return networks


def emphasised(examples: Examples) -> tuple[np.ndarray, np.ndarray]:
    """The weight to draw each example by, and the logits that turn a network so trained to the catalogue's rates."""
    emphasis = np.where(np.arange(len(CATALOGUE)) == ORDINARY, _ORDINARY_EMPHASIS, 1)
    seen = np.maximum(examples.exposure * emphasis, 1e-3)
    return examples.weight * emphasis[examples.label], np.log(WEEKLY_RATES / seen * seen[ORDINARY]).astype(np.float32)
