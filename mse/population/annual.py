"""An annual model of a stock with seasons, as an assessment without them would describe it.

Where nothing differs between seasons it is the same stock. Otherwise M is the year's, the stock is weighed in the
season of spawning, a survey in its own, and a fleet's tables are means weighted by its shares of the seasons.
Recruits die, and are selected, only as far as they have settled.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mse.base.types import Floats
from mse.population import schedule
from mse.population.model import Model
from mse.population.parts import Biology, Fleet, Gear, Movement, Survey
from mse.population.quantity import YEAR, BySeason, Curve, Number, Quantity, Tabulated
from mse.population.schedule import Averager
from mse.population.seasons import season_at, season_start, seasons_of, share_of_season, usual_split, with_season
from mse.population.spatial import with_stayers


def annual(model: Model) -> Model:
    if not model.has_seasons:
        return model
    if "annual" not in model.memo:
        year = _Year(model)
        found = replace(
            model,
            axes=replace(model.axes, durations=(1.0,)),
            biology=year.biology(),
            recruitment=replace(model.recruitment, settlement=None),
            movement=_movement(model),
            fleets=tuple(year.fleet(k) for k in range(len(model.fleets))),
            surveys=tuple(map(year.survey, model.surveys)),
            lasting={},
        )
        gears: list[Gear] = [*found.fleets, *found.surveys] if model.recruitment.settlement else []
        by_age = (gear for gear in gears if not gear.selectivity.by_length)
        model.memo["annual"] = found.with_values({f"{g.selectivity.key}.times": year.present(g.name) for g in by_age})
    return model.memo["annual"]


class _Year:
    def __init__(self, model: Model) -> None:
        self.model, self.axes, self.seasons = model, model.axes, seasons_of(model)
        self.last = model.axes.n_history - 1
        self.shares = usual_split(model, self.last).shares[0]
        biology = model.biology
        self.m_differs = self._differs(biology.natural_mortality)
        self.f_differs = not np.allclose(self.shares, self.axes.durations, rtol=1e-12, atol=0)

    def _differs(self, *quantities: Quantity | None) -> bool:
        """Whether any does between seasons, if only through growth."""
        biology = self.model.biology
        lengths = (biology.length, biology.length_sd, biology.length_cv)
        grows = biology.growth is not None or any(isinstance(one, BySeason) for one in lengths)
        return any(isinstance(one, BySeason) or (one is not None and one.by_length and grows) for one in quantities)

    def _table(self, key: str, of_year: Callable[[int], Floats]) -> Quantity:
        """It holds the model's values, which must not act on it again."""
        model = self.model
        by_year = [
            schedule.kept(model, ("annual", key), t, None, lambda _, t, __: of_year(t))
            for t in range(len(self.axes.years))
        ]
        steady = all(values is by_year[0] for values in by_year)
        table = np.stack(np.broadcast_arrays(*(by_year[:1] if steady else by_year)), axis=YEAR)
        return Tabulated(f"{key}.annual" if model.values else key, table)

    def _m(self, t: int) -> list[Floats]:
        return [schedule.life(season, t).m for season in self.seasons]

    def _before(self, amounts: Sequence[Any], time: Any) -> Any:
        """The share of the seasons' amounts that comes before a time of the year."""
        passed = [np.clip(share_of_season(self.axes, s, time), 0, 1) for s in range(self.axes.seasons)]
        return sum(amount * share for amount, share in zip(amounts, passed, strict=True)) / sum(amounts)

    def _yearly_m(self, t: int) -> Floats:
        """Recruits die only once they have settled."""
        m = self._m(t)
        entering = [schedule.life(season, t).entering for season in self.seasons]
        return -np.log(sum(share * np.exp(-sum(m[s:])) for s, share in enumerate(entering)))

    def biology(self) -> Biology:
        model, given = self.model, self.model.biology

        def time(quantity: Quantity, t: int) -> Floats:
            return Averager(model, t).mean(quantity)

        changes: dict[str, Any] = {}
        if self.m_differs or model.recruitment.settlement is not None:
            changes["natural_mortality"] = self._table(given.natural_mortality.key, self._yearly_m)
        if self.m_differs:
            changes["m_before_spawning"] = self._table(
                given.m_before_spawning.key, lambda t: self._before(self._m(t), time(given.m_before_spawning, t))
            )
        if self.f_differs:
            changes["f_before_spawning"] = self._table(
                given.f_before_spawning.key,
                lambda t: self._before(self.shares.mean(axis=0), time(given.f_before_spawning, t)),
            )
        if self._differs(given.weight, given.maturity, given.fecundity):
            changes |= self._at_spawning()
        return replace(with_season(given, 0), **changes)

    def _at_spawning(self) -> dict[str, Quantity]:
        given = self.model.biology

        def mean(t: int, *names: str) -> Floats:
            return sum(  # type: ignore[return-value]
                schedule.life(season, t).spawning
                * Averager(season, t).mean(*(getattr(season.biology, name) for name in names))
                for season in self.seasons
            )

        def maturity(t: int) -> Floats:
            return _ratio(mean(t, "maturity", "weight"), mean(t, "weight"), mean(t, "maturity"))

        def fecundity(t: int) -> Floats:
            return _ratio(mean(t, "maturity", "fecundity"), maturity(t), mean(t, "fecundity"))

        found = {
            "weight": self._table(given.weight.key, lambda t: mean(t, "weight")),
            "maturity": self._table(given.maturity.key, maturity),
        }
        return found | ({"fecundity": self._table(given.fecundity.key, fecundity)} if given.fecundity else {})

    def fleet(self, k: int) -> Fleet:
        """A curve that differs between seasons is that of its main one, so that it can still be estimated."""
        given, shares = self.model.fleets[k], self.shares[k]
        main, changes = int(shares.argmax()), dict[str, Any]()
        for name, quantity in vars(given).items():
            if not isinstance(quantity, BySeason) or name == "season_shares":
                continue
            if name in ("history_f", "history_catch", "start_f"):
                changes[name] = Tabulated(quantity.key, quantity.evaluate({}))
            elif not quantity.by_length and not (name == "selectivity" and _has_curves(quantity)):
                changes[name] = self._fleet_mean(k, name, quantity)
        if isinstance(start := changes.get("start_f"), Tabulated):
            changes["start_f"] = Number(start.key, start.table.item())
        times = [season_start(self.axes, s) + given.time * d for s, d in enumerate(self.axes.durations)]
        changes |= {"time": float(shares @ times), "season_shares": None, "shares_of": "effort"}
        return replace(with_season(given, main), **changes)

    def _fleet_mean(self, k: int, name: str, quantity: BySeason) -> Quantity:
        """Of anything but selectivity, the mean over the fish that it selects."""

        def of_year(t: int) -> Floats:
            plain = selected = weighted = settled = np.zeros(1)
            for season, share in zip(self.seasons, self.shares[k], strict=True):
                fleet = season.fleets[k]
                value = Averager(season, t).mean(getattr(fleet, name))
                settled = settled + schedule.life(season, t).entering
                met = share * settled * Averager(season, t, None, fleet).mean(fleet.selectivity)
                plain, selected, weighted = plain + share * value, selected + met, weighted + met * value
            return plain if name == "selectivity" else _ratio(weighted, selected, plain)

        return self._table(f"fleets.{self.model.fleets[k].name}.{name}", of_year)

    def present(self, name: str) -> Floats:
        """A factor on a gear's selectivity: the share of the fish that it would select that have settled by then."""
        gear = self.model.gear(name)
        shares = np.eye(self.axes.seasons)[self._season_of(gear)] if isinstance(gear, Survey) else None
        settled = selected = met = np.zeros(1)
        for s, season in enumerate(self.seasons):
            share = self.shares[self.model.fleet_names.index(name), s] if shares is None else shares[s]
            own = share * Averager(season, self.last).mean(season.gear(name).selectivity)
            settled = settled + schedule.life(season, self.last).entering
            selected, met = selected + own, met + own * settled
        return _ratio(met.mean(axis=1), selected.mean(axis=1), np.ones(1))[:, None, None]

    def _season_of(self, survey: Survey) -> int:
        spawning = self.model.evaluate(self.model.biology.f_before_spawning).mean()
        return int(season_at(self.axes, spawning if survey.at_spawning else survey.f_before))

    def survey(self, given: Survey) -> Survey:
        found = with_season(given, self._season_of(given))
        if self.m_differs:
            found = replace(found, m_before=float(np.mean(self._before(self._m(self.last), given.m_before))))
        if self.f_differs:
            found = replace(found, f_before=float(self._before(self.shares.mean(axis=0), given.f_before)))
        return found


def _has_curves(quantity: Quantity) -> bool:
    return any(isinstance(leaf, Curve) for leaf, _ in quantity.leaves())


def _ratio(above: Floats, below: Floats, otherwise: Floats) -> Floats:
    return np.where(below > 0, above / np.where(below > 0, below, 1.0), otherwise)


def _movement(model: Model) -> Movement | None:
    """All the year's moves, one after another at its end, as in the last year of history."""
    given = model.movement
    if given is None or not given.within_year:
        return given
    t, ages = model.axes.n_history - 1, len(model.axes.ages)
    whole = with_stayers(model, t, given.rates[None], {})[0]
    for rates in reversed([rates for rates in given.within_year if rates is not None]):
        younger = with_stayers(model, t, rates[None], {})[0][..., np.maximum(np.arange(ages) - 1, 0)]
        whole = np.einsum("ijsa,jksa->iksa", younger, whole)
    return Movement(whole, Number(given.mobile.key, 1.0), given.sd)
