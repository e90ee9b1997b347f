"""The input of sam.cpp, from a scenario's system and data.

Of our estimator it takes only the parameters' names, the start and the width of a hockey stick's corner. It reads no
selectivity but `selected_ages`, no discards, and no held parameters but standard deviations.
"""

import shutil
import subprocess

import numpy as np

from mse.estimation.state_space.method import StateSpace
from mse.estimation.state_space.observations import sample
from mse.estimation.state_space.process import CORNER_WIDTH
from mse.estimation.state_space.starts import cold_start
from mse.observation.data import AmountsAtAge
from mse.population import schedule
from mse.population.mean_f import counted_ages

CORRELATIONS = ("independent", "equal", "autoregressive", "unstructured")
CURVES = ("mean", "ricker", "beverton_holt", "hockey_stick")
SUMMARIES = ("ssb", "f", "recruits")
NONE = -1


def has_tmb():
    if not shutil.which("Rscript"):
        return False
    return subprocess.run(["Rscript", "-e", "library(TMB)"], capture_output=True).returncode == 0


def searched(name, value):
    """A parameter on the template's scale."""
    if ".rho" in name:
        return np.arctanh(value)
    return value if _is_plain(name) else np.log(value)


def slope(name, value):
    """The derivative of a parameter by its value on the template's scale."""
    if ".rho" in name:
        return 1 - value**2
    return 1.0 if _is_plain(name) else value


def _is_plain(name):
    return ".loadings" in name or ".variance_power" in name


def as_theta(parameters):
    return np.array([searched(name, value) for name, value in parameters.items()])


class Template:
    """`names` are those of the estimated parameters, in the order of the template's `theta`."""

    def __init__(self, system, settings, names):
        self.system = system
        self.settings = settings
        self.model = system.model
        self.ages = system.model.axes.ages
        self.positions = {name: i for i, name in enumerate(names)}
        for same in settings.shared:
            self.positions |= dict.fromkeys(same, next(self.positions[name] for name in same if name in self.positions))

    def data(self, data):
        """For one replicate."""
        model, recruitment = self.model, self.model.recruitment
        years = range(len(data.years))
        by_year = np.array([schedule.life(model, t)[:-1] for t in years])
        life = schedule.Life(*by_year[:, :, 0, 0, 0].transpose(1, 2, 0), None)
        is_walk = self.settings.recruitment == "random_walk"
        recruits_sd = self.positions["recruitment.step_sd" if is_walk else "recruitment.sigma"]
        return {
            "m": life.m,
            "ssb_weight": life.ssb,
            "m_before": life.m_before,
            "f_before": life.f_before,
            "f_ages": np.arange(len(self.ages))[counted_ages(model)],
            "process_sd_keys": np.r_[recruits_sd, self._keys("population.survival_sd", self.ages[1:])],
            "curve": CURVES.index(recruitment.curve),
            "curve_keys": np.array([self.positions.get(f"recruitment.{name}", NONE) for name in ("alpha", "beta")]),
            "corner": CORNER_WIDTH,
            "lag": recruitment.lag,
            "fleets": list(self._fleets(data)),
            "series": [
                self._series(one, data, life)
                for one in self.system.series
                if one.weight > 0 and one.kind != "catch_bounds"
            ],
        }

    def _keys(self, key, ages):
        """The position of each age's parameter, which is named after the youngest age that shares it."""
        groups = self.settings.age_groups.get(key)
        found = []
        for age in ages:
            label = age
            if groups is not None:
                left_out = [other for other in ages if not any(other in group for group in groups)]
                label = min(set(ages) & set(next((group for group in groups if age in group), left_out)))
            names = (f"{key}[{label}]", f"{key}.times[{label}]", key)
            found.append(next((self.positions[name] for name in names if name in self.positions), NONE))
        return np.array(found)

    def _correlation(self, given):
        ages = self.ages[given.ages]
        structure = given.structure if len(ages) > 1 else "independent"
        keys = np.zeros(1)
        if structure == "unstructured":
            pairs = zip(*np.tril_indices(len(ages), -1), strict=True)
            keys = np.array([self.positions[f"{given.loadings_key}[{ages[i]},{ages[j]}]"] for i, j in pairs])
        elif structure != "independent":
            keys = self._keys(given.rho.key, ages[:-1])
        return {"correlation": CORRELATIONS.index(structure), "rho_keys": keys}

    def _fleets(self, data):
        first_row = len(self.ages)
        for fleet in self.model.fleets:
            walk = fleet.f_walk
            count = len(walk.correlation.ages)
            is_open = data.catch[fleet.name][0] != 0
            yield {
                "rows": first_row + np.arange(count),
                "row_of_age": first_row + walk.groups,
                "is_fished": np.outer(walk.groups >= 0, is_open),
                "sd_keys": self._keys(walk.sd.key, self.ages[walk.correlation.ages]),
                **self._correlation(walk.correlation),
            }
            first_row += count

    def _by_age(self, field, years):
        """(age, year)."""
        return np.broadcast_to(field[0, :, 0, 0], (len(self.model.axes.years), len(self.ages)))[:years].T

    def _series(self, series, data, life):
        years, source = len(data.years), series.source
        has_ages = isinstance(series, AmountsAtAge)
        first = series.ages if has_ages else np.zeros(1, int)
        last = first.copy()
        if not has_ages or series.has_plus_group:
            last[-1] = len(self.ages) - 1
        ages = self.ages[first]

        values = data.of(series)[0].reshape(years, -1).T[first]
        upper = np.full(values.shape, np.nan)
        if series.kind == "catch":
            values = np.where((data.catch_at_age[source][0] > 0).any(axis=1), np.nan, values)
            if source in data.catch_bounds:
                lower, upper[0] = data.catch_bounds[source][0].T
                values = np.where(np.isnan(lower), values, lower)

        sd_keys = self._keys(series.error.key, ages)
        is_factor = any(name.startswith(f"{series.error.key}.times") for name in self.positions)
        given_sd = self._by_age(series.given_sd(self.model), years)[first]
        is_given = (is_factor | (sd_keys == NONE))[:, None] & (values > 0)
        scale = f"{series.key}.scale"
        scale_keys = [[self.positions.get(f"{scale}[{year}]", NONE) for year in data.years]] * len(ages)
        return {
            "first": first,
            "last": last,
            "log_observed": np.log(np.where(values > 0, values, np.nan)),
            "log_upper": np.log(np.where(upper > 0, upper, np.nan)),
            "log_sd": np.log(np.where(is_given, given_sd, 1.0)),
            "sd_keys": sd_keys,
            "scale_keys": np.array(scale_keys),
            "q_keys": self._keys(f"surveys.{source}.catchability", ages),
            "power_keys": self._keys(f"surveys.{source}.power", ages),
            "variance_power_keys": self._keys(f"{series.key}.variance_power", ages),
            **(self._correlation(series.correlation) if has_ages else {"correlation": 0, "rho_keys": np.zeros(1)}),
            **self._what_counts(series, years, life),
        }

    def _what_counts(self, series, years, life):
        model, gear = self.model, self.model.gear(series.source)
        ones = np.ones(life.m.shape)
        amount = self._by_age(model.evaluate(gear.weight), years)
        if series.source in model.fleet_names:
            return {
                "fleet": model.fleet_names.index(gear.name),
                "selectivity_of": NONE,
                "amount": (amount if series.kind == "catch" else ones) * (gear.f_walk.groups >= 0)[:, None],
                "m_before": ones,
                "f_before": ones,
            }
        amount = {"numbers": ones, "biomass": amount, "ssb": life.ssb}[gear.measures] * gear.selected_ages[:, None]
        if gear.selectivity_of:
            amount = amount * (model.gear(gear.selectivity_of).f_walk.groups >= 0)[:, None]
        timing = life if gear.at_spawning else gear
        return {
            "fleet": NONE,
            "selectivity_of": model.fleet_names.index(gear.selectivity_of) if gear.selectivity_of else NONE,
            "amount": amount,
            "m_before": timing.m_before * ones,
            "f_before": timing.f_before * ones,
        }


def start_of(system, settings, data):
    """The template, and the estimator's own cold start for it."""
    method = StateSpace(system, settings)
    start = method.starting_values(data)
    states = cold_start(method.design, sample(method.design, data), method.design.table.start)[1].states
    return Template(system, settings, start), {"theta": as_theta(start), "states": states.T}


def cold_case(system, settings, fit):
    """One of sam.R's cold fits, to the system's real data."""
    template, start = start_of(system, settings, system.observed)
    ours = as_theta(dict(zip(fit.names, fit.estimates, strict=True)))
    return {"data": template.data(system.observed), "ours": ours, **start}


def gaps(fit, found):
    """How far a fit is from sam.R's. Those of the parameters are in standard errors, and the rest are relative."""
    parameters = dict(zip(fit.names, fit.estimates, strict=True))
    se = np.sqrt(np.diag(fit.covariance)) / [slope(name, value) for name, value in parameters.items()]
    values = np.concatenate([fit.series[name] for name in SUMMARIES])
    log_se = np.concatenate([fit.series[f"{name}_se"] for name in SUMMARIES])[values > 0] / values[values > 0]
    return {
        "objective": abs(fit.objective - found["cold"][0, 3]),
        "objective at our estimates": abs(fit.objective - found["fit_objective_at_ours"][0, 0]),
        "parameters": np.abs((as_theta(parameters) - found["fit_theta"][0]) / se).max(),
        "parameters' standard errors": np.abs(se / found["fit_theta_se"][0] - 1).max(),
        "SSB, F and recruits": np.abs(np.log(values[values > 0]) - found["fit_logs"][0, values > 0]).max(),
        "their standard errors": np.abs(log_se / found["fit_logs_se"][0, values > 0] - 1).max(),
    }
