"""The LightGBM forecaster: one model for all series and all steps ahead, which learns what the seasonal mean misses."""

import lightgbm
import numpy as np

from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.horizon import HORIZON
from allmend_apps.flexibility.seasonal import SEASONAL_DAYS, by_day, known_mean, seasonal, within_experience

# With less history than this there is nothing to learn from, and the forecast is the seasonal one.
LEAST_DAYS = 3
TRAINING_DAYS = 28
_TRAINING_ROWS = 40_000
_ORIGINS = 200
_TREES = 60
_PARAMETERS = {
    "objective": "huber",
    "alpha": 1.0,
    "learning_rate": 0.1,
    "num_leaves": 15,
    "min_data_in_leaf": 200,
    "num_threads": 1,
    "deterministic": True,
    "force_row_wise": True,
    "verbosity": -1,
}
# The next slots decide what is done now, so they get more of the training rows than the far ones.
_STEP_WEIGHTS = 1 / np.sqrt(np.arange(1, HORIZON + 1))


class Boosted:
    """A forecaster for one growing history. It trains on its first call, and again whenever a day has been added."""

    def __init__(self) -> None:
        self._model: lightgbm.Booster | None = None
        self._trained_on = range(0)

    def __call__(self, history: Array) -> Array:
        if (known := history.shape[1]) not in self._trained_on:
            self._trained_on = range(known, known + HORIZON)
            self._model = _train(history[:, -TRAINING_DAYS * HORIZON :]) if known >= LEAST_DAYS * HORIZON else None
        if self._model is None:
            return seasonal(history)
        base, scale, features = _features(history)
        learnt = np.reshape(self._model.predict(features.reshape(base.size, -1), num_threads=1), base.shape)
        return within_experience(base + scale * learnt, by_day(history, SEASONAL_DAYS))


def _train(history: Array) -> lightgbm.Booster | None:
    """The last quarter of the history is held back, to stop adding trees once they no longer help."""
    first, end = 3 * HORIZON // 2, history.shape[1]
    split = end - (end - first) // 4
    fitted, checked = _examples(history[:, :split], first, 0.75), _examples(history, split, 0.25)
    if fitted is None or checked is None:
        return None
    stop = lightgbm.early_stopping(10, verbose=False)
    return lightgbm.train(_PARAMETERS, fitted, _TREES, valid_sets=[checked], callbacks=[stop])


def _examples(history: Array, first: int, part: float) -> lightgbm.Dataset | None:
    """A sample of the forecasts that could have been made from slot `first` on, with what they missed."""
    random = np.random.default_rng(0)
    origins = np.unique(random.integers(first, history.shape[1], round(_ORIGINS * part)))
    chance = _STEP_WEIGHTS / _STEP_WEIGHTS.sum() * _TRAINING_ROWS * part / len(origins) / len(history)
    padded = np.hstack([history, np.full((len(history), HORIZON), np.nan)])
    inputs, targets = [], []
    for origin in origins:
        base, scale, features = _features(history[:, :origin])
        truth = padded[:, origin : origin + HORIZON]
        taken = (random.random(base.shape) < chance) & np.isfinite(truth) & (scale > 0)
        inputs.append(features[taken])
        targets.append(((truth - base) / np.where(scale > 0, scale, 1))[taken])
    target = np.concatenate(targets)
    return lightgbm.Dataset(np.vstack(inputs), target) if len(target) else None


def _features(history: Array) -> tuple[Array, Array, Array]:
    """The seasonal forecast, each series' scale, and series x step x feature in units of that scale."""
    days, base = by_day(history, SEASONAL_DAYS), seasonal(history)
    profile = known_mean(days, axis=1)
    scale = np.sqrt(np.nan_to_num(known_mean(days.reshape(len(days), -1) ** 2, axis=1)))[:, None]
    errors = days[:, -1] - profile
    ahead = [base, days[:, -1] - base, days[:, -7] - base, known_mean(days[:, -3:], axis=1) - base, profile - base]
    ahead += [np.fmin.reduce(days, axis=1) - base, np.fmax.reduce(days, axis=1) - base, days[:, -1, -1:] - base]
    lately = [known_mean(errors[:, -slots:], axis=1)[:, None] for slots in (1, 4, 16, HORIZON)]
    scaled = [feature / np.where(scale > 0, scale, 1) for feature in (*ahead, *lately, profile[:, -1:])]
    return base, scale, np.stack(np.broadcast_arrays(*scaled, np.arange(HORIZON)), axis=-1)
