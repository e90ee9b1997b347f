"""What a search says of its candidates and its answer."""

from collections.abc import Iterator, Mapping, Sequence
from math import isfinite

from mse.metrics import wording
from mse.metrics.verdicts import MET, judge
from mse.simulation.tune.box import Range
from mse.simulation.tune.dials import Dials, Point
from mse.simulation.tune.scoring import Criterion, Scores, Scoring, at_worst
from mse.simulation.tune.search import Search


def candidate(label: str, scoring: Scoring, scores: Scores) -> str:
    pairs = zip(scoring.criteria, scores.summaries, strict=True)
    values = {one.label: wording.with_error(summary.value, summary.se) for one, summary in pairs}
    failed = f" ({scores.failed_replicates:,} failed)" * bool(scores.failed_replicates)
    return f"{label} gave {', '.join(f'{name} {value}' for name, value in values.items())}{failed}"


def _misses(criterion: Criterion, cost: float) -> bool:
    if criterion.objective is None:
        return False
    target = criterion.objective.target
    return not cost <= criterion.sign * target + 1e-12 * abs(target)


def _demand(criterion: Criterion) -> str:
    return f"{criterion.label} {wording.bound(criterion.objective)}" if criterion.objective else criterion.label


def out_of_reach(
    dials: Dials, ranges: Sequence[Range], scoring: Scoring, searched: Mapping[Point, Scores], nearest: Point | None
) -> str:
    spans = [f"{name} from {one.low:g} to {one.high:g}" for name, one in zip(dials.names, ranges, strict=True)]
    tried = f"{wording.counted(len(searched), 'candidate')} with {wording.listed(spans, len(spans))}"
    if nearest is None:
        costs = zip(*(scores.costs for scores in searched.values()), strict=True)
        lacking = [one.label for one, own in zip(scoring.criteria, costs, strict=True) if not all(map(isfinite, own))]
        names = wording.listed(list(dict.fromkeys(lacking)))
        return f"{names} had no value, or lacked one in some replicates, in the {tried}."
    scores = searched[nearest]
    demands = wording.listed([_demand(one) for one in scoring.objectives], 12)
    text = f"no setting meets the objectives ({demands}), of the {tried}. "
    text += f"The nearest: {candidate(dials.label(nearest), scoring, scores)}. "
    never = [
        one.label
        for i, one in enumerate(scoring.criteria)
        if all(_misses(one, own.costs[i]) for own in searched.values())
    ]
    if len(scoring.objectives) > 1:
        text += f"None met {wording.listed(never)}, even alone. " if never else "They were met only one at a time. "
    return text + "Widen the bounds, tune other settings, or ease an objective."


def doubts(scoring: Scoring, fresh: Mapping[Point, Scores], searched: Mapping[Point, Scores]) -> Iterator[str]:
    """Each reason why the answer is not confirmed."""
    for i, one in enumerate(scoring.criteria):
        summaries = [scores.summaries[i] for scores in fresh.values()]
        missed = sum(_misses(one, one.sign * summary.value) for summary in summaries)
        if missed and len(scoring.goals) > 1:
            yield f"Not confirmed: on fresh replicates, {missed} of these points miss {_demand(one)}."
        elif missed:
            yield f"Not confirmed: the fresh replicates miss {_demand(one)}. Tune again with more replicates."
        elif any(_misses(one, one.sign * at_worst(summary, one.metric.direction)) for summary in summaries):
            yield f"Not confirmed: with the replicates that failed, or lack a value, it could miss {_demand(one)}."
        elif not all(isfinite(scores.costs[i]) for scores in fresh.values()):
            yield f"Not confirmed: {one.label} lacks a value in some of the fresh replicates."
    counts = {scores.summaries[0].replicates for scores in searched.values()}
    outcomes = {(scores.summaries[0].replicates, *scores.costs) for scores in searched.values()}
    if len(outcomes) == len(counts) < len(searched):
        yield "Not confirmed: the metrics were the same at all the settings that were tried."


def closeness(scoring: Scoring, fresh: Scores, replicates: int) -> Iterator[str]:
    """How surely a confirmed winner meets the objectives."""
    if not scoring.objectives:
        yield "The scenario has no objectives, so nothing limits the risk of these settings."
        return
    pairs = zip(scoring.criteria, fresh.summaries, strict=True)
    close = [one.label for one, own in pairs if one.objective and judge(own, one.objective, replicates).call != MET]
    yield "Confirmed: the fresh replicates meet every objective."
    if close:
        yield (
            f"The 95% interval of {wording.listed(close)} still holds its bound, as is usual at the best setting. "
            "To show that it is met, tune to a stricter one."
        )


def on_bounds(dials: Dials, ranges: Sequence[Range], point: Point) -> Iterator[str]:
    for name, (low, high, _), value in zip(dials.names, ranges, point, strict=True):
        if value in (low, high):
            yield f"{name} is at its {'lower' if value == low else 'upper'} bound, so a wider range may do better."


def failures(scores: Mapping[Point, Scores]) -> list[str]:
    messages = [own.failure for own in scores.values() if own.failed_replicates]
    return [f"Replicates failed under {wording.counted(len(messages), 'candidate')}: {text}" for text in messages[:1]]


def effort(search: Search, simulations: int) -> str:
    in_full = f"{len(search.finished):,} of them on all {search.stages[-1]:,} replicates"
    tried = f"{wording.counted(len(search.readings), 'candidate')}, {in_full}"
    return f"The search tried {tried}. With the check, that took {simulations:,} simulations."
