"""The model of one system and its settings, recorded once for all its years and laid out for the kernels."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Bools, Floats, Ints
from mse.estimation.catch_at_age.autodiff.expression import Value, store, total
from mse.estimation.catch_at_age.autodiff.program import Output, chunk_flags, initial_values, lay_out
from mse.estimation.catch_at_age.autodiff.record import CONSTANT, Record
from mse.estimation.catch_at_age.autodiff.sweeps import OUTPUTS, PARAMETERS
from mse.estimation.catch_at_age.dynamics import Dynamics, Year
from mse.estimation.catch_at_age.objective import Objective, with_entries
from mse.estimation.catch_at_age.parameters import ANY_SIZE, PROPORTION, Needs, Parameters, Range
from mse.estimation.catch_at_age.quantities import Quantities, Rule
from mse.estimation.catch_at_age.sampling import Sampling
from mse.estimation.catch_at_age.scoring import MEAN_Q, WEIGHTED_Q, Terms
from mse.estimation.catch_at_age.settings import CatchAtAgeSettings
from mse.estimation.catch_at_age.terms import TermList
from mse.kernels.lanes import BLOCK, aligned_zeros
from mse.observation.data import Amounts, Composition, Series
from mse.population.model import Model
from mse.population.parts import Gear

_WAITING_ROWS = 256


class Blueprint:
    """Never changed, so any number of fits may share it. `years` says when each series is predicted."""

    def __init__(self, model: Model, years: Mapping[Series, Bools], settings: CatchAtAgeSettings, check: bool) -> None:
        self.model, self.years, self.settings = model, years, settings
        record = Record()
        terms = TermList(record)
        parameters = Parameters(terms, settings.parameters)
        quantities = Quantities(model, parameters)
        _allow_parameters(quantities, list(years))
        dynamics, sampling = Dynamics(quantities, settings), Sampling(quantities, settings, years)
        reports = defaultdict(list)
        self.lands_nothing = np.zeros((len(model.axes.years), len(model.fleets)), bool)
        """(year, fleet): where all that a fleet catches is discarded."""
        for year in dynamics.years():
            sampling.observe(year)
            self.lands_nothing[year.t] = [fleet.lands_nothing for fleet in year.conditions.fleets]
            for name, values in _reported(year).items():
                reports[name].append([store(record, value).address for value in values])
        if check:
            parameters.check()
        self.reports: dict[str, Ints] = {name: np.array(addresses) for name, addresses in reports.items()}
        """Addresses (year, ...) of results."""
        self.reports["numbers"] = (self.reports["numbers"][..., None] + np.arange(len(model.axes.ages))).reshape(
            -1, *model.axes.shape
        )
        self.penalties, self.terms = terms.terms, list(terms.terms.values())
        self.exports, self.catchabilities, self.spreads = quantities.exports, sampling.catchabilities, sampling.spreads
        self.catches = dynamics.fishing.catches
        self._describe_parameters(parameters, dynamics)
        self._lay_out(record)
        self._locate_f(dynamics)

    def _describe_parameters(self, parameters: Parameters, dynamics: Dynamics) -> None:
        self.unknowns = list(parameters.unknowns.values())
        self.positions = {parameter.name: parameter.position for parameter in self.unknowns}
        self.logs = np.array([parameter.range.unit is None for parameter in self.unknowns])
        self.units = np.array([parameter.range.unit or 1.0 for parameter in self.unknowns])
        self.lower, self.upper = (self.searched(np.array([p.range[i] for p in self.unknowns])) for i in range(2))
        self.start = np.clip(self.searched(np.array([p.start for p in self.unknowns])), self.lower, self.upper)
        self.start_is_set = np.array([p.start_is_set or not p.estimated for p in self.unknowns])
        self.estimated = np.array([parameter.estimated for parameter in self.unknowns])
        self.phases = np.array([parameter.phase for parameter in self.unknowns])
        self.needs: dict[Needs, list[int]] = defaultdict(list)
        for parameter in self.unknowns:
            if parameter.needs is not None:
                self.needs[parameter.needs].append(parameter.position)
        self.size_exponents = np.zeros(len(self.unknowns))
        for parameter, exponent in dynamics.recruitment.sizes:
            self.size_exponents[parameter.position] = exponent
        self.is_stock_size, self.is_deviation = (
            np.isin(np.arange(len(self.unknowns)), [parameter.position for parameter in kind])
            for kind in (dynamics.recruitment.stock_sizes, dynamics.recruitment.deviations)
        )
        stock_size = self.settings.stock_size or ("marginal" if len(self.model.axes.stocks) > 1 else "joint")
        self.is_marginal = stock_size == "marginal" and bool((self.is_deviation & self.estimated).any())

    def searched(self, own: Floats) -> Floats:
        """All parameters on the search scale, from their own."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.logs, np.log(own), own / self.units)

    def own(self, x: Floats) -> Floats:
        return np.where(self.logs, np.exp(np.minimum(x, 700.0)), x * self.units)

    def count(self, years: int) -> int:
        """How many parameters act within the first `years`."""
        return int(self.program.years[years, PARAMETERS])

    def _lay_out(self, record: Record) -> None:
        table, outputs, targets, first_sample, row = [], [], [], 0, 0
        for k, term in enumerate(self.terms):
            count, groups, term.first_row = len(term.samples), term.groups, row
            table.append((term.code, term.option, first_sample, count, row, groups))
            for i, sample in enumerate(term.samples if term.weight > 0 else ()):
                outputs.append(
                    (Output(sample.predicted, sample.year, term.option in (WEIGHTED_Q, MEAN_Q)), row + i * groups, k)
                )
                outputs.append((Output(sample.scale, sample.year, False), row + count * groups + i, k))
            targets += [np.repeat([sample.target for sample in term.samples], groups), np.full(count, np.nan)]
            first_sample, row = first_sample + count, row + count * (groups + 1)
        outputs = sorted(
            (entry for entry in outputs if entry[0].stored.node != CONSTANT), key=lambda entry: entry[0].year
        )
        self.program, slots = lay_out(record, [entry[0] for entry in outputs], self.logs.tolist(), self.units)
        self.targets: Floats = np.concatenate(targets)
        """Each row's datum, for the penalties."""
        self.row_years: Ints = np.concatenate(
            [np.r_[np.repeat(term.years, term.groups), term.years] for term in self.terms]
        )
        self._slots = np.full(row, slots[CONSTANT], np.uint32)
        for (stored, _, _), first, _ in outputs:
            self._slots[first : first + stored.size] = slots[stored.node] + stored.offset + np.arange(stored.size)
        yearly = [(first, output.stored.size, k, output.lasting) for output, first, k in outputs]
        whole = [
            (self.terms[k].first_row, len(self.terms[k].samples), k, False)
            for k in sorted({k for _, _, k, lasts in yearly if lasts})
        ]
        self._outputs = np.array(yearly + whole, np.uint32).reshape(-1, 4)
        reach = chunk_flags(record, [record.chunks(output.stored) for output, _, _ in outputs])
        self._reach = np.concatenate([reach, np.ones((len(whole), reach.shape[1]), np.uint8)])
        samples = [sample for term in self.terms for sample in term.samples]
        self._table, self._values = np.array(table), initial_values(record)
        self._samples = np.array([(sample.year, sample.predicted.address, sample.scale.address) for sample in samples])
        self._sizes = np.concatenate([term.sizes for term in self.terms])

    def _locate_f(self, dynamics: Dynamics) -> None:
        """The table that `match_catch` takes."""
        self.fleets = np.full((*self.reports["catch"].shape, 3), -1)
        self.fleets[..., 2] = self.reports["catch"]
        for t, unknowns in dynamics.fishing.unknowns.items():
            self.fleets[t, :, 0] = [parameter.position for parameter in unknowns]
        for k, name in enumerate(self.model.fleet_names):
            term = next(
                (t for t in self.terms if t.series and (t.series.kind, t.series.source) == ("catch", name)), None
            )
            if term is None:
                raise InputError("missing; expected catch data for every fleet", f"fleets.{name}.catch")
            self.fleets[:, k, 1] = term.first_row + np.arange(len(self.fleets))
        self.is_f = np.isin(np.arange(len(self.unknowns)), self.fleets[..., 0])

    def new_objective(self) -> Objective:
        program, rows, chunks = self.program, self.targets.size, len(self.program.actions)
        weights = np.array([term.weight for term in self.terms], dtype=float)
        terms = Terms(
            self._table, weights, self._samples, self._sizes, np.zeros((6, rows)), np.zeros((len(weights), 2))
        )
        yearly = np.diff(np.r_[0, np.cumsum(self._outputs[:, 1])][[*program.years[:, OUTPUTS], -1]])
        waiting, stride = max(_WAITING_ROWS, int(yearly.max())), chunks * BLOCK
        objective = Objective(
            program,
            terms,
            self._outputs,
            self._reach,
            self._slots,
            np.full(rows, np.nan),
            self._values.copy(),
            np.zeros(program.local_slots + program.carried_slots),
            aligned_zeros((program.local_slots + chunks * program.carried_slots) * BLOCK),
            aligned_zeros(waiting * stride),
            np.zeros(chunks, bool),
            aligned_zeros(stride * stride),
            stride,
        )
        return with_entries(objective)


def _reported(year: Year) -> dict[str, list[Value]]:
    areas = range(len(year.ssb))
    recruits = [total(numbers[:1] for group, numbers in year.numbers.items() if group[0] == area) for area in areas]
    by_area = {"ssb": year.ssb, "spawners": year.spawners, "recruits": recruits}
    by_fleet = {"f": year.f, "partial_f": year.conditions.partial_f(year.f), "catch": year.catch}
    return {"numbers": list(year.numbers.values()), **by_fleet, **by_area}


def _allow_parameters(quantities: Quantities, series: list[Series]) -> None:
    """Say which of the scenario's quantities can be estimated, besides those of recruitment."""
    model = quantities.model
    quantities.allow(model.biology.natural_mortality, Rule(Range(0.005, 5.0)))
    gears: tuple[Gear, ...] = (*model.fleets, *model.surveys)
    for gear in gears:
        samples = tuple(s for s in series if s.source == gear.name and isinstance(s, Composition))
        quantities.allow(
            gear.selectivity, Rule(Range(1e-6, 1e3), "always" if samples else "asked", "asked", samples or None)
        )
    for fleet in model.fleets:
        quantities.allow(fleet.retention, Rule(PROPORTION))
        quantities.allow(fleet.discard_mortality, Rule(PROPORTION))
        quantities.allow(fleet.start_f, Rule(Range(0.0, fleet.f_max, 0.1)))
    for one in series:
        gear = model.gear(one.source)
        if isinstance(one, Composition) and one.likelihood == "dirichlet_multinomial":
            quantities.allow(one.theta, Rule(Range(1e-4, 1e3), "always", "always", (one,)))
        elif isinstance(one, Amounts) and one.kind in ("index", "index_at_age"):
            quantities.allow(gear.catchability, Rule(ANY_SIZE, informed_by=(one,)))  # type: ignore[union-attr]
            quantities.allow(gear.power, Rule(Range(0.05, 5.0), informed_by=(one,)))  # type: ignore[union-attr]
            quantities.allow(one.added_sd, Rule(Range(0.0, 10.0, 0.2), informed_by=(one,)))
            quantities.allow(one.added_variance, Rule(Range(0.0, 100.0, 0.2), informed_by=(one,)))
