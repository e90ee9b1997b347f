"""A SAM fit's estimates as a given history, with as much of their uncertainty as the fit holds."""

import numpy as np

from mse.base.types import Floats
from mse.chance.streams import Streams
from mse.importers.draft import Draft
from mse.importers.lowestoft.sam_settings import CURVES
from mse.importers.r_objects.given_stock import GivenFleet, GivenStock, StateDraws, filled
from mse.importers.r_objects.parts import Part
from mse.importers.r_objects.sam_object import MODELLED, SamFit
from mse.scenario.phrases import spans

_BIOLOGY = {"natMor": "natural_mortality", "stockMeanWeight": "weight", "propMat": "maturity"}
_BIOLOGY |= {"propM": "m_before_spawning"}
_LAST_YEAR_DRAWS, _JOINT_DRAWS = 1000, 200
_MOST_JOINT_PARAMETERS = 6000


def given_stock(draft: Draft, fit: SamFit) -> GivenStock:
    log_n = _logs(fit.estimates["logN"], len(fit.ages), len(fit.years))
    log_f = _logs(fit.estimates["logF"], None, len(fit.years))
    fleets = [_fleet(draft, fit, k, f) for k, f in enumerate(_f_by_fleet(fit, log_f[:, None]))]
    biology = {key: _complete(draft, fit, name) for name, key in _BIOLOGY.items()}
    biology["f_before_spawning"] = _f_before_spawning(draft, fit, fleets)
    f_ages = sorted(fit.conf["fbarRange"].wholes(fit.ages[0], fit.ages[-1], 2))
    stock = GivenStock(fit.years, fit.ages, f_ages, np.exp(log_n)[:, None, None], biology, fleets)
    stock.surveys = [survey for survey in fit.surveys() if survey.ages]
    if len(stock.surveys) + len(fleets) < len(fit.types):
        draft.note("Of the fit's other data, mse.toml has only the surveys by age.")
    stock.draws = _draws(draft, fit, log_n, log_f)
    stock.survival_sd = _survival_sd(fit)
    [code] = fit.conf["stockRecruitmentModelCode"].wholes(0, 9999, 1)
    stock.curve = None if CURVES.get(code, "mean") == "mean" else CURVES[code]
    if code not in CURVES:
        draft.note(f"The fit's stock-recruit curve ({code}) is not carried over.")
    if 0 in fit.conf["maxAgePlusGroup"].numbers()[:1]:
        draft.note("The fit's last age is no plus group. In the future, and in reference points, it is one.")
    return stock


def _logs(part: Part, states: int | None, years: int) -> Floats:
    """(year, state)."""
    logs = part.array(states, years)
    part.refuse(~(np.abs(logs) < 100), logs, "the log of an estimate")
    return logs.T


def _f_by_fleet(fit: SamFit, log_f: Floats) -> list[Floats]:
    """From (year, replicate, state)."""
    part = fit.conf["keyLogFsta"]
    keys = np.nan_to_num(part.array(len(fit.types), len(fit.ages)), nan=-1)[fit.catches]
    part.refuse(~np.isin(keys, range(-1, log_f.shape[2])), keys, "-1 or a row of logF")
    with_none = np.pad(np.exp(log_f), ((0, 0), (0, 0), (0, 1)))
    return [with_none[:, :, None, own] for own in keys.astype(int)]


def _complete(draft: Draft, fit: SamFit, name: str, catch: int = 0) -> Floats:
    given = fit.by_year(name, catch)
    values = filled(given)
    if (gaps := np.isnan(given) & ~np.isnan(values)).any():
        years = spans(np.array(fit.years)[gaps.any(axis=1)])
        draft.note(f"{name} lacks values in {years}: each takes that of the nearest year at the same age.")
    if name == "catchMeanWeight":  # Ages that are never caught.
        values = np.where(np.isnan(values), filled(fit.by_year("stockMeanWeight")), values)
    if name in MODELLED and fit.switch(MODELLED[name][0]):
        draft.note(f"{name} is as SAM estimated it, without its uncertainty.")
    if name == "natMor":
        fit.data[name].refuse(~((values > 0) & (values <= 20)), values, "a rate above 0 and at most 20")
    elif name.startswith("prop"):
        fit.data[name].refuse(~((values >= 0) & (values <= 1)), values, "a share from 0 to 1")
    else:
        fit.data[name].refuse(~(values >= 0), values, "a number of 0 or more")
    return values[:, None, None]


def _fleet(draft: Draft, fit: SamFit, k: int, f: Floats) -> GivenFleet:
    split = (fit.by_year(name, k)[:, None, None] for name in ("landFrac", "landMeanWeight", "disMeanWeight"))
    return GivenFleet(fit.catch_names[k], f, _complete(draft, fit, "catchMeanWeight", k), *split)


def _f_before_spawning(draft: Draft, fit: SamFit, fleets: list[GivenFleet]) -> Floats:
    """The fleets' own shares, weighted by their F."""
    shares = np.array([_complete(draft, fit, "propF", k) for k in range(len(fleets))])
    if (shares == shares[0]).all():
        return np.asarray(shares[0])
    return np.asarray(np.average(shares, axis=0, weights=np.array([fleet.f for fleet in fleets]) + 1e-300))


def _survival_sd(fit: SamFit) -> Floats:
    logs = fit.estimates["logSdLogN"].numbers()
    fit.estimates["logSdLogN"].refuse(~(logs < 2), logs, "the log of an sd")
    keys = fit.conf["keyVarLogN"].wholes(0, len(logs) - 1, len(fit.ages))
    return np.exp(logs[[keys[1], *keys[1:]]])


def _draws(draft: Draft, fit: SamFit, log_n: Floats, log_f: Floats) -> StateDraws | None:
    errors = _joint_errors(fit, log_n.shape[1], log_f.shape[1])
    if errors is not None:
        source = "Numbers and F of all years are drawn together from the fit's joint precision"
    elif (errors := _last_year_errors(fit, log_n.shape[1] + log_f.shape[1])) is not None:
        source = (
            "The fit holds no joint covariance of all years, so history is at its estimates until the last year. As in "
            "SAM's forecast, that year's numbers and F are drawn together from their covariance"
        )
    else:
        draft.note("The fit holds no usable covariance of its states, so every replicate has the same history.")
        return None
    draft.note(f"{source}. There are {errors.shape[1]} draws, of which the first is the estimates.")
    errors[:, 0] = 0
    states = np.hstack([log_n, log_f])[-len(errors) :, None] + errors
    n_ages = log_n.shape[1]
    return StateDraws(np.exp(states[:, :, None, :n_ages]), _f_by_fleet(fit, states[..., n_ages:]))


def _normals(draws: int, size: int) -> Floats:
    """The same in every import."""
    return Streams(1, np.arange(draws)).normal("imported states", 0, size).reshape(draws, size)


def _usable(errors: Floats) -> Floats | None:
    return errors if (np.abs(errors) < 50).all() else None


def _last_year_errors(fit: SamFit, size: int) -> Floats | None:
    """(1, draw, state), from the covariance of log N and then log F."""
    if not fit.report["covY"].exists:
        return None
    covariance = fit.report["covY"].array(size, size)
    if not np.isfinite(covariance).all():
        return None
    variances, axes = np.linalg.eigh(covariance)
    if variances[0] < -1e-8 * abs(variances[-1]):
        return None
    root = (axes * np.sqrt(variances.clip(0))) @ axes.T
    return _usable((_normals(_LAST_YEAR_DRAWS, size) @ root)[None])


def _joint_errors(fit: SamFit, n_ages: int, n_f: int) -> Floats | None:
    """(year, draw, state), from the sparse matrix that TMB's sdreport gives with getJointPrecision."""
    from scipy.linalg import solve_triangular

    matrix = fit.report["jointPrecision"]
    labels = [part for _, part in matrix.slot("Dimnames").elements() if part.exists]
    names = np.array(labels[0].texts() if labels and matrix.slot("p").exists else [])
    counts = [np.count_nonzero(names == name) for name in ("logN", "logF")]
    if counts != [n_ages * len(fit.years), n_f * len(fit.years)] or len(names) > _MOST_JOINT_PARAMETERS:
        return None
    values = matrix.slot("x").numbers()
    rows = matrix.slot("i").wholes(0, len(names) - 1, len(values))
    lengths = np.diff(matrix.slot("p").wholes(0, len(values), len(names) + 1))
    if lengths.min() < 0 or lengths.sum() != len(values):
        raise matrix.error("found columns that do not match its values, expected a sparse matrix")
    columns = np.repeat(np.arange(len(names)), lengths)
    precision = np.zeros((len(names),) * 2)
    precision[rows, columns] = precision[columns, rows] = values
    try:
        errors = solve_triangular(np.linalg.cholesky(precision).T, _normals(_JOINT_DRAWS, len(names)).T)
    except (np.linalg.LinAlgError, ValueError):
        return None
    by_year = [errors[names == name].reshape(len(fit.years), -1, _JOINT_DRAWS) for name in ("logN", "logF")]
    return _usable(np.hstack(by_year).swapaxes(1, 2))
