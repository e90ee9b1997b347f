"""Which procedure to choose, and how sure that is."""

from math import isnan

import xarray as xr

from mse.decision_tables.panels import rounded_up, show
from mse.metrics import precision, wording
from mse.metrics.decision import Decision, summarise
from mse.metrics.settings import Metrics
from mse.metrics.values import Column
from mse.metrics.verdicts import MET, MISSED, TOO_CLOSE, UNKNOWN
from mse.metrics.wording import counted, listed
from mse.reports.pages.page import Answer


def answer(cube: xr.Dataset, decision: Decision) -> Answer:
    """Of the procedures that meet every objective, over the operating models' weighted mean, the one of most catch."""
    ranking = _Ranking(cube, decision)
    if not ranking.order:
        return Answer("No procedure can be judged: too many replicates failed.", _failures(decision, None), False)
    if not decision.settings.objectives:
        return _without_objectives(decision, ranking)
    standing = {name: _standing(decision, decision.overall, name) for name in ranking.order}
    met, close = ([name for name in ranking.order if standing[name] == call] for call in (MET, TOO_CLOSE))
    points = _objectives(decision)
    if not met:
        headline = f"No procedure {'is yet shown to meet' if close else 'meets'} {_the_objectives(decision)}."
        points += [_doubt(decision, close, "may")] if close else []
        return Answer(headline, [*points, *_nearest(decision), *_failures(decision, None)], False)
    best = met[0]
    headline = f"{best} is the only procedure shown to meet {_the_objectives(decision)}."
    if len(met) > 1:
        headline = f"{best} gives the most catch of the {len(met)} procedures that meet {_the_objectives(decision)}."
    lead, is_clear = ranking.lead(best, met[1]) if len(met) > 1 else (f"It gives {ranking.amount(best)}.", True)
    rivals = [name for name in close if ranking.order.index(name) < ranking.order.index(best)]
    robustness, is_robust = _robustness(decision, best, ranking.order)
    points = [lead, *robustness, *([_doubt(decision, rivals, "would catch more, and may")] if rivals else []), *points]
    sound = not decision.counts[decision.overall, best]["failed_replicates"]
    return Answer(headline, points + _failures(decision, best), is_clear and is_robust and sound)


class _Ranking:
    """Procedures by their catch, highest first."""

    def __init__(self, cube: xr.Dataset, decision: Decision) -> None:
        own = decision.settings.yield_metric
        self.name = own or "mean_catch"
        self._settings = (decision.settings if own else Metrics({}, {})).only(self.name)
        self._cube, self._decision = cube, decision
        self._units = wording.units(self._settings.metrics[self.name], cube)
        values = {name: self._summary(name).value for name in decision.procedures}
        self.order = sorted((name for name in values if not isnan(values[name])), key=lambda name: -values[name])

    def _summary(self, procedure: str) -> precision.Summary:
        cells = summarise(self._cube, self._decision.procedures.index(procedure), self._settings)
        return cells[self._decision.overall].summaries[Column(self.name)]

    def _worded(self, summary: precision.Summary) -> str:
        return wording.with_error(summary.value, summary.se) + f" {self._units}" * (self._units != "1")

    def amount(self, procedure: str) -> str:
        return f"a {self.name} of {self._worded(self._summary(procedure))}"

    def lead(self, best: str, second: str) -> tuple[str, bool]:
        gap = precision.difference(self._summary(best), self._summary(second))
        is_clear = gap.value > 1.96 * gap.se
        sure = "more than Monte Carlo error can explain" if is_clear else "too little to tell them apart"
        return f"It gives {self.amount(best)}. That is {self._worded(gap)} above the next, {second}: {sure}.", is_clear


def _the_objectives(decision: Decision) -> str:
    count = len(decision.settings.objectives)
    return {1: "the objective", 2: "both objectives"}.get(count, f"all {count} objectives")


def _objectives(decision: Decision) -> list[str]:
    points = []
    for objective in decision.settings.objectives.values():
        metric = str(objective.metric)
        regions = [column.region for column in decision.columns if column.metric == metric]
        where = " in every region" if len(regions) > 1 else f" in {regions[0]}" if regions[0] else ""
        unit = f" {decision.units[metric]}" * (decision.units[metric] != "1")
        points.append(f"Objective: {metric} {wording.bound(objective)}{unit}{where}. {decision.descriptions[metric]}.")
    if len(decision.weights) > 1:
        points.append(f"Procedures are judged on the weighted mean of {len(decision.weights)} operating models.")
    return points


def _standing(decision: Decision, om: str, procedure: str) -> str:
    calls = {entry.verdict.call for entry in decision.entries[om, procedure].values() if entry.verdict}
    return next(call for call in (MISSED, UNKNOWN, TOO_CLOSE, MET) if call in calls)


def _doubt(decision: Decision, names: list[str], may: str) -> str:
    needed: dict[str, int] = {}
    for name in names:
        verdicts = [entry.verdict for entry in decision.entries[decision.overall, name].values() if entry.verdict]
        counts = [verdict.replicates_needed or 0 for verdict in verdicts if verdict.call == TOO_CLOSE]
        needed |= {name: max(counts)} if all(counts) else {}
    text = f"{listed(names, 4)} {may} meet {_the_objectives(decision)}: it is too close to call."
    if needed:
        first = min(needed, key=lambda name: needed[name])
        text += f" Settling it for {first} would take {rounded_up(needed[first], 'about ')} replicates."
    return text


def _robustness(decision: Decision, best: str, order: list[str]) -> tuple[list[str], bool]:
    if len(decision.weights) == 1:
        return [], True
    standing = {om: _standing(decision, om, best) for om in decision.weights}
    missed, open_ = ([om for om in standing if standing[om] in calls] for calls in ((MISSED,), (TOO_CLOSE, UNKNOWN)))
    if not missed and not open_:
        return [f"It meets {_the_objectives(decision)} under every operating model."], True
    parts = [f"misses an objective under {listed(missed)}"] if missed else []
    parts += [f"cannot be called under {listed(open_)}"] if open_ else []
    robust = [name for name in order if all(_standing(decision, om, name) == MET for om in decision.weights)]
    other = f"{robust[0]} gives the most catch of those that pass" if robust else "No procedure is shown to pass"
    return [f"It {', and '.join(parts)}. {other} under every operating model."], False


def _best_on(decision: Decision, metric: str) -> list[str]:
    """A metric that is split by region counts where it is worst."""
    sign = 1 if decision.settings.direction(metric) == "higher" else -1
    columns, worst = [column for column in decision.columns if column.metric == metric], {}
    for name in decision.procedures:
        entries = [decision.entries[decision.overall, name][column] for column in columns]
        if not any(isnan(entry.value) for entry in entries):
            worst[name] = min(entries, key=lambda entry: sign * entry.value)
    if not worst:
        return []
    best = max(worst.values(), key=lambda entry: sign * entry.value)
    names = [name for name, entry in worst.items() if entry.value == best.value]
    shown = show([best], decision.settings.metrics[metric].is_probability)[0]
    value = " ".join(filter(None, [shown.value, shown.se, decision.units[metric] * (decision.units[metric] != "1")]))
    return [f"The best {metric}{', in its worst region,' * (len(columns) > 1)} is {value}, under {listed(names, 4)}."]


def _nearest(decision: Decision) -> list[str]:
    return [line for o in decision.settings.objectives.values() for line in _best_on(decision, str(o.metric))]


def _without_objectives(decision: Decision, ranking: _Ranking) -> Answer:
    settings, top = decision.settings, ranking.order[0]
    points = [f"{top} catches most, with {ranking.amount(top)}."]
    risks = [
        name for name, metric in settings.metrics.items() if metric.is_probability and name not in settings.implied
    ]
    points += [line for name in risks if settings.direction(name) != "neither" for line in _best_on(decision, name)][:2]
    beaten = [name for name in decision.procedures if (decision.overall, name) in decision.dominated_by]
    if beaten:
        points.append(f"Dominated, since another procedure is as good on every metric: {listed(beaten)}.")
    headline = "No objective is set, so the choice is a trade-off."
    return Answer(headline, [*points, *_failures(decision, None)], False)


def _failures(decision: Decision, chosen: str | None) -> list[str]:
    def worded(names: list[str]) -> str:
        totals = {
            noun: sum(decision.counts[decision.overall, name][count] for name in names)
            for noun, count in (
                ("failed replicate", "failed_replicates"),
                ("failed fit", "failed_fits"),
                ("fallback", "fallbacks"),
            )
        }
        found = [counted(total, noun) for noun, total in totals.items() if total]
        return listed(found) if found else ""

    if not (everything := worded(decision.procedures)):
        return []
    own = f" Under {chosen}: {worded([chosen]) or 'none'}." if chosen else ""
    left_out = " Failed replicates are left out of the metrics." * ("replicate" in everything)
    return [f"The run had {everything}.{own}{left_out}"]
