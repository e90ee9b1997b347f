"""Which procedure to choose, and how sure that is."""

from math import isnan

import xarray as xr

from mse.decision_tables.notes import early_note
from mse.decision_tables.panels import show
from mse.metrics import precision, wording
from mse.metrics.decision import Decision, Entry, summarise
from mse.metrics.dominance import Score
from mse.metrics.settings import Metrics
from mse.metrics.titles import BUILT_IN_TITLES
from mse.metrics.values import Column
from mse.metrics.verdicts import MET, MISSED, TOO_CLOSE, UNKNOWN
from mse.metrics.wording import counted, listed, rounded_up
from mse.reports.pages.page import Answer


def answer(cube: xr.Dataset, decision: Decision) -> Answer:
    """Of the procedures that meet every objective, over the operating models' weighted mean, the one of most catch."""
    ranking = _Ranking(cube, decision)
    if not ranking.order:
        return Answer("No procedure can be judged: too many replicates failed.", _failures(decision, None), False)
    if not decision.settings.objectives:
        return _without_objectives(decision, ranking)
    standing = {name: _standing(decision, decision.overall, name) for name in decision.procedures}
    met, close = ([name for name in ranking.order if standing[name] == call] for call in (MET, TOO_CLOSE))
    unknown = [name for name in decision.procedures if standing[name] == UNKNOWN]
    cautions = _cautions(decision, [str(objective.metric) for objective in decision.settings.objectives.values()])
    goals = _the_objectives(decision)
    if not met:
        headline = f"No procedure {'is yet shown to meet' if close or unknown else 'meets'} {goals}."
        doubts = [*_doubt(decision, close, "may"), *_unjudged(unknown)]
        points = [*cautions, *_objectives(decision), *doubts, *_nearest(decision)]
        return Answer(headline, points + _failures(decision, None), False)
    best = met[0]
    lead, is_clear = ranking.lead(best, met[1:])
    meet = "are shown to meet" if close or unknown else "meet"
    if len(met) == 1:
        headline = f"{best} is the only procedure shown to meet {goals}."
    elif is_clear:
        headline = f"{best} gives the most catch of the {len(met)} procedures that {meet} {goals}."
    else:
        headline = f"{len(met)} procedures {meet} {goals}, but which of them gives the most catch is not settled."
    rivals = [name for name in close if not ranking.beats(best, name)]
    ahead = all(ranking.beats(name, best) for name in rivals)
    doubts = [*_doubt(decision, rivals, f"{'would' if ahead else 'might'} catch more, and may"), *_unjudged(unknown)]
    robustness, is_robust = _robustness(decision, best, ranking.order)
    points = [lead, *cautions, *robustness, *doubts, *_objectives(decision), *_failures(decision, best)]
    sound = not decision.counts[decision.overall, best]["failed_replicates"]
    return Answer(headline, points, is_clear and is_robust and sound and not (doubts or cautions))


class _Ranking:
    """Procedures by their catch, highest first. A replicate that failed counts as catching nothing."""

    def __init__(self, cube: xr.Dataset, decision: Decision) -> None:
        own = decision.settings.yield_metric
        self.name = own or "mean_catch"
        self._settings = (decision.settings if own else Metrics({}, {})).only(self.name)
        self._cube, self._decision = cube, decision
        self._title = decision.label(own) if own else BUILT_IN_TITLES[self.name]
        self._units = wording.units(self._settings.metrics[self.name], cube)
        self._scores = {name: Score.of(self._summary(name), higher_is_better=True) for name in decision.procedures}
        known = [name for name, score in self._scores.items() if not isnan(score.worst)]
        self.order = sorted(known, key=lambda name: -self._scores[name].worst)

    def _summary(self, procedure: str) -> precision.Summary:
        cells = summarise(self._cube, self._decision.procedures.index(procedure), self._settings)
        return cells[self._decision.overall].summaries[Column(self.name)]

    def _worded(self, summary: precision.Summary) -> str:
        return wording.with_error(summary.value, summary.se) + f" {self._units}" * (self._units != "1")

    def beats(self, one: str, other: str) -> bool:
        return self._scores[one].beats(self._scores[other])

    def lead(self, best: str, others: list[str]) -> tuple[str, bool]:
        """How far it leads, and whether it is shown to lead every one of the others."""
        text = f"{self._title} under {best}: {self._worded(self._summary(best))}."
        if not others:
            return text, True
        unbeaten = [name for name in others if not self.beats(best, name)]
        rival = (unbeaten or others)[0]
        gap = precision.difference(self._summary(best), self._summary(rival))
        if not unbeaten:
            sure = "more than Monte Carlo error can explain"
        elif gap.incomplete:
            sure = "failed replicates could overturn that"
        else:
            sure = "too little to tell them apart"
        whom = f"the next, {rival}" if rival == others[0] else rival
        return f"{text} That is {self._worded(gap)} above {whom}: {sure}.", not unbeaten


def _cautions(decision: Decision, metrics: list[str]) -> list[str]:
    """A note for each metric that early years decide, in the first column where they do, or that mixes two SSBs."""
    found: dict[str, str] = {}
    for column in decision.columns:
        if column.metric in metrics and (note := early_note(decision, decision.overall, column)):
            found.setdefault(column.metric, note if column.region is None else f"In {column.region}, {note}")
    return [*found.values(), *filter(None, map(decision.timing_notes.get, metrics))]


def _unjudged(names: list[str]) -> list[str]:
    if not names:
        return []
    return [
        f"{listed(names, 4)} cannot be judged: replicates that failed, or lack a value, could decide it either way."
    ]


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
        goal = f"{decision.cited(metric)} {wording.bound(objective)}{unit}{where}"
        points.append(f"Objective: {goal}. {decision.descriptions[metric]}.")
    if len(decision.weights) > 1:
        points.append(f"Procedures are judged on the weighted mean of {len(decision.weights)} operating models.")
    return points


def _standing(decision: Decision, om: str, procedure: str) -> str:
    calls = {entry.verdict.call for entry in decision.entries[om, procedure].values() if entry.verdict}
    return next(call for call in (MISSED, UNKNOWN, TOO_CLOSE, MET) if call in calls)


def _doubt(decision: Decision, names: list[str], may: str) -> list[str]:
    if not names:
        return []
    needed: dict[str, int] = {}
    for name in names:
        verdicts = [entry.verdict for entry in decision.entries[decision.overall, name].values() if entry.verdict]
        counts = [verdict.replicates_needed or 0 for verdict in verdicts if verdict.call == TOO_CLOSE]
        needed |= {name: max(counts)} if all(counts) else {}
    text = f"{listed(names, 4)} {may} meet {_the_objectives(decision)}: it is too close to call."
    if needed:
        first = min(needed, key=lambda name: needed[name])
        text += f" Settling it for {first} would take {rounded_up(needed[first], 'about ')} replicates."
    return [text]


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
    other = (
        f"{robust[0]} gives the most catch, in this run, of those that pass"
        if robust
        else "No procedure is shown to pass"
    )
    return [f"It {', and '.join(parts)}. {other} under every operating model."], False


def _best_on(decision: Decision, metric: str) -> list[str]:
    """A metric that is split by region counts where it is worst, and missing values as badly as they could."""
    sign = 1 if decision.settings.direction(metric) == "higher" else -1

    def score(entry: Entry) -> float:
        return min(sign * end for end in entry.reach)

    columns, worst = [column for column in decision.columns if column.metric == metric], {}
    for name in decision.procedures:
        entries = [decision.entries[decision.overall, name][column] for column in columns]
        if not any(isnan(entry.value) for entry in entries):
            worst[name] = min(entries, key=score)
    if not worst:
        return []
    best = max(worst.values(), key=score)
    names = [name for name, entry in worst.items() if (entry.value, entry.reach) == (best.value, best.reach)]
    shown = show([best], decision.settings.metrics[metric].is_probability)[0]
    value = " ".join(filter(None, [shown.value, shown.se, decision.units[metric] * (decision.units[metric] != "1")]))
    where = ", in its worst region," * (len(columns) > 1)
    caveat = ", leaving out what failed or has no value" * bool(best.incomplete)
    return [f"The best {decision.cited(metric)} in this run{where} is {value}, under {listed(names, 4)}{caveat}."]


def _nearest(decision: Decision) -> list[str]:
    return [line for o in decision.settings.objectives.values() for line in _best_on(decision, str(o.metric))]


def _without_objectives(decision: Decision, ranking: _Ranking) -> Answer:
    settings, top = decision.settings, ranking.order[0]
    points = [ranking.lead(top, ranking.order[1:])[0], *_cautions(decision, list(settings.metrics))]
    risks = [
        name for name, metric in settings.metrics.items() if metric.is_probability and name not in settings.implied
    ]
    points += [line for name in risks if settings.direction(name) != "neither" for line in _best_on(decision, name)][:2]
    beaten = [name for name in decision.procedures if (decision.overall, name) in decision.dominated_by]
    if beaten:
        points.append(f"Dominated, since another is shown to be better or the same on every metric: {listed(beaten)}.")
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
    left_out = " Failed replicates are left out of the values, and allowed for in the verdicts." * (
        "replicate" in everything
    )
    return [f"The run had {everything}.{own}{left_out}"]
