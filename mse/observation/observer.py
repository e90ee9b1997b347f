"""The record of a block's data, filled in year by year."""

from collections.abc import Collection, Mapping
from copy import copy

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats
from mse.chance.streams import Streams
from mse.observation import expected_samples
from mse.observation.data import (
    SAMPLES,
    AgesAtLength,
    Amounts,
    AmountsAtAge,
    Binned,
    Composition,
    Data,
    Series,
    System,
    pooled_samples,
)
from mse.observation.expected import Scene
from mse.observation.noise import Errors
from mse.observation.sampling import sample, sample_at_length, sample_lengths
from mse.population.parts import Fleet, Survey


class Observer:
    """Real data stand in for the history of the series that have them. All else is simulated."""

    def __init__(self, system: System, streams: Streams, compositions: bool, last_year_is_open: bool = False) -> None:
        """If `last_year_is_open`, the surveys without real data for the last year of history have yet to take place."""
        self._system, self._streams = system, streams
        self._series = [s for s in system.series if compositions or s.kind not in SAMPLES]
        self._values = {series: self._empty(series) for series in self._series}
        self._errors: dict[str, Errors] = {}
        self._real_years = {series: _real_years(system, series, last_year_is_open) for series in self._series}

    def _empty(self, series: Series) -> Floats:
        model, real = self._system.model, self._system.observed.of(series)
        shape: tuple[int, ...] = (2,) if series.kind == "catch_bounds" else ()
        if isinstance(series, AmountsAtAge):
            shape = (len(model.axes.ages),)
        if isinstance(series, Binned):
            shape = series.shape
        if isinstance(series, Composition):
            if "multinomial" not in series.likelihood and not model.evaluate(series.sd).any():
                raise InputError(
                    f"missing; expected the sd with which to draw {series.likelihood} samples", series.sd.key
                )
        values = np.full((len(self._streams.replicates), len(model.axes.years), *shape), np.nan)
        if real is not None:
            values[:, : real.shape[1]] = real
        return values

    def branch(self, compositions: bool) -> "Observer":
        """A copy for one future to go on with."""
        other = copy(self)
        other._series = [s for s in self._series if compositions or s.kind not in SAMPLES]
        other._values = {series: self._values[series].copy() for series in other._series}
        return other

    def record(self, scene: Scene, reported: Floats | None = None, only: Collection[str] | None = None) -> None:
        """`reported` (replicate, fleet) is the share of each fleet's catch that was not hidden outside the TAC.

        `only` names the surveys that have been held, in a year that is not over.
        """
        t, fish = scene.t, dict[Series, Floats]()
        for series in self._series:
            is_held = only is None or (series.gear in only and series.is_at_time_of_gear)
            if not series.sampled[t] or t < self._real_years[series] or not is_held:
                continue
            seen = scene if series.season is None else scene.in_season(series.season)
            gear = seen.model.gear(series.source)
            by_age = self._reported_at_age(gear, scene) if isinstance(gear, Fleet) else None
            if series.is_sum:
                found = self._sum(series, t, fish)
            elif series.kind in (*SAMPLES, "discard_fraction"):
                found = self._sample(series, seen, by_age, fish)
            elif isinstance(gear, Survey):
                found = self._with_error(series, t, scene.index(series, gear))
            else:
                k = seen.model.fleets.index(gear)
                found = self._of_fleet(series, seen, k, by_age, None if reported is None else reported[:, k])
            self._values[series][:, t] = found

    def _sample(self, series: Series, scene: Scene, reported: Floats | None, fish: dict[Series, Floats]) -> Floats:
        """Notes the `fish` that a composition is drawn from."""
        model, t = scene.model, scene.t
        if isinstance(series, Amounts):
            return self._with_error(series, t, expected_samples.ratio(scene, series, reported))
        if not isinstance(series, Composition):
            assert isinstance(series, Binned)
            mean, variance = expected_samples.length_at_age(scene, series, reported)
            return sample_lengths(series, model, t, mean, variance, self._streams)
        fish[series] = expected_samples.composition(scene, series, reported)
        if isinstance(series, AgesAtLength):
            return sample_at_length(series, model, t, fish[series], self._streams)
        return sample(series, model, t, fish[series], self._streams)

    def _sum(self, whole: Series, t: int, fish: Mapping[Series, Floats]) -> Floats:
        """Of a series' seasons. Samples are raised by the numbers of `fish` that they were drawn from."""
        own = [s for s in self._series if s.season is not None and s.key.rpartition(".")[0] == whole.key]
        values = [self._values[series][:, t] for series in own]
        if not isinstance(whole, Composition):
            return sum(values[1:], values[0])
        caught = [fish[series].reshape(len(values[0]), -1).sum(axis=1) for series in own]
        return pooled_samples(np.array(values), np.array(caught))

    def _of_fleet(self, series: Series, scene: Scene, k: int, by_age: Floats | None, share: Floats | None) -> Floats:
        if isinstance(series, AmountsAtAge):
            true = scene.catch_at_age(series, k, by_age)
            return self._with_error(series, scene.t, true if share is None else true * share[:, None])
        assert isinstance(series, Amounts)
        true = scene.discards(k, series.in_numbers) if series.kind == "discards" else scene.catch(k, by_age)
        found = self._with_error(series, scene.t, true if share is None else true * share)
        if series.kind != "catch_bounds":
            return found
        return np.where(found[:, None] > 0, found[:, None] * np.array(series.bound_factors or (np.nan, np.nan)), np.nan)

    def rescale_index(self, survey: str, factor: Floats) -> None:
        """Multiply the values that were simulated so far by (replicate, age or 1)."""
        for series, values in self._values.items():
            if series.source == survey and "index" in series.kind:
                values[:, self._real_years[series] :] *= factor[:, None] if values.ndim == 3 else factor

    def _reported_at_age(self, fleet: Fleet, scene: Scene) -> Floats | None:
        (low, high), axes = fleet.reported, scene.model.axes
        if low == high == 1:
            return None
        drawn = self._streams.uniform(f"fleets.{fleet.name}.reported", axes.years[scene.t], len(axes.ages))
        return (low + (high - low) * drawn)[:, None, None]

    def _with_error(self, series: Series, t: int, expected: Floats) -> Floats:
        assert isinstance(series, Amounts)
        source = series.key.removesuffix("_bounds")  # bounds lie around the catch as it was reported
        if source not in self._errors:
            self._errors[source] = Errors(series, source, self._system.model, self._streams)
        return self._errors[source].observed(t, expected)

    def until(self, t: int) -> Data:
        """Everything up to and including year t, whatever the lags."""
        entries = ((series.kind, series.source, values[:, : t + 1]) for series, values in self._values.items())
        return Data.collect(self._system.model.axes.years[: t + 1], entries)

    def visible(self, t: int, lags: Mapping[str, int]) -> Data:
        """What an assessment in year t has: each series up to its lag, by series key, and NaN after it. Read-only."""
        stops = {series: max(t + 1 - lags[series.key], 0) for series in self._system.series}
        stop, entries = max(stops.values()), []  # the same years, whether or not compositions are drawn
        for series in self._series:
            values, own = self._values[series][:, :stop], stops[series]
            if own < stop:
                values = values.copy()
                values[:, own:] = np.nan
            values.flags.writeable = False
            entries.append((series.kind, series.source, values))
        return Data.collect(self._system.model.axes.years[:stop], iter(entries))


def _real_years(system: System, series: Series, last_year_is_open: bool) -> int:
    """How many years of history a series' real data stand for.

    That is all of them, but for last years that have no data at all from its fleet. Those were yet to be reported.
    """
    if (real := system.observed.of(series)) is None:
        return 0
    if series.gear not in system.model.fleet_names:
        is_to_come = last_year_is_open and np.isnan(real[:, -1]).all()
        return len(system.observed.years) - int(is_to_come)
    own = [values[0] for _, source, values in system.observed.entries() if source == series.gear]
    reported = np.any([np.isfinite(values).reshape(len(values), -1).any(axis=1) for values in own], axis=0)
    return len(reported) - int(reported[::-1].argmax())
