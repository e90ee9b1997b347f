"""Metrics, numbers and names as people read them."""

import re
from math import ceil, floor, isinf, isnan, log10

import xarray as xr

from mse.metrics.series import labels, stored_as
from mse.metrics.settings import Metric, Objective
from mse.metrics.vocabulary import FLAGS, SERIES, Level, choose_years

_OVER_YEARS = {"sum": "total", "min": "lowest", "max": "highest"}
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(name: object) -> str:
    """A name with its control characters spelled out, so that it cannot steer a terminal or break a row."""
    return _UNSAFE.sub(lambda found: found[0].encode("unicode_escape").decode(), str(name))


def span(years: list[int]) -> str:
    """Years that are counted from the model's start do not read as years without the word."""
    word = "" if years[0] >= 1000 else "year " if len(years) == 1 else "years "
    return word + (str(years[0]) if len(years) == 1 else f"{years[0]}-{years[-1]}")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: list[str], most: int = 6) -> str:
    shown = names if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} others"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def bound(objective: Objective) -> str:
    return f"{'at least' if objective.direction == 'higher' else 'at most'} {objective.target:,.10g}"


def f_label(result: xr.Dataset, name: str = "F") -> str:
    """Such as "F, ages 2-6", for a run or a fit whose F is a mean over ages."""
    ages = f_ages(result)
    return f"{name}, {ages}" if ages else name


def f_ages(result: xr.Dataset) -> str:
    if (ages := result.attrs.get("f_ages")) is None:
        return ""
    first, last = map(int, ages)
    return f"age {first}" if first == last else f"ages {first}-{last}"


def describe(metric: Metric, cube: xr.Dataset) -> str:
    """What a metric is: its own description, and then exactly."""
    which_f = f"; F is the mean over {f_ages(cube)}" if "f" in metric.series and f_ages(cube) else ""
    pooled = "; operating models are pooled, not averaged" * (metric.pools_oms and len(labels(cube, "om")) > 1)
    future = labels(cube, "year")
    years = future[choose_years(metric.years, future)]
    how = "single" if len(years) == 1 and metric.over_years not in ("wait", "variability") else metric.over_years
    is_event = metric.when is not None or metric.of in FLAGS
    text = (_describe_event if is_event else _describe_amount)(metric, how, span(years))
    if not metric.is_probability:
        level = metric.quantile
        summary = "mean" if level is None else "median" if level == 0.5 else f"{100 * level:g}% quantile"
        text += f"; {summary} of {'all years and ' if how == 'pooled' else ''}replicates"
    return sentences(metric.description, capital(text) + pooled + which_f)


def sentences(*texts: str | None) -> str:
    """Those that are given, in a row. The last is left without a full stop."""
    *first, last = [" ".join(text.split()) for text in texts if text and text.strip()] or [""]
    return " ".join([*(text if text[-1] in ".!?" else f"{text}." for text in first), last])


def _describe_event(metric: Metric, how: str, years: str) -> str:
    event = FLAGS[metric.of].label if metric.of else " and ".join(map(str, metric.conditions))
    return {
        "single": f"probability that {event}, in {years}",
        "max": f"probability that {event} at least once in {years}",
        "min": f"probability that {event} in every year of {years}",
        "highest_year": f"highest yearly probability that {event}, {years}",
        "lowest_year": f"lowest yearly probability that {event}, {years}",
        "sum": f"number of years in which {event}, over {years}",
        "wait": f"number of years before {event} (all, if never), over {years}",
        "variability": f"variability of whether {event}, {years}",
    }.get(how, f"{'probability that' if metric.is_probability else 'share of years in which'} {event}, over {years}")


def _describe_amount(metric: Metric, how: str, years: str) -> str:
    amount = SERIES[metric.of].label if metric.of else str(metric.function)
    amount += "" if metric.relative_to is None else f" relative to {Level.parse(metric.relative_to)}"
    if metric.change_over is not None:
        amount = f"relative change in {amount} from {counted(metric.change_over, 'year')} before,"
    if how == "variability":
        return f"mean yearly change in {amount} as a share of its mean, {years}"
    if how.endswith("_year"):
        return f"{amount} in the {how.replace('_', ' ')} of {years}"
    if how == "mean":
        return f"{amount} averaged over {years}"
    return f"{_OVER_YEARS.get(how, '')} {amount} in {years}".strip()


def units(metric: Metric, cube: xr.Dataset) -> str:
    """ "1" for a ratio or a probability."""
    if metric.units is not None:
        return metric.units
    if metric.when is not None or metric.of in FLAGS:
        return "years" if metric.over_years in ("sum", "wait") else "1"
    if metric.relative_to is not None or metric.change_over or metric.over_years == "variability":
        return "1"
    name = stored_as(cube, metric.of or "")
    return str(cube[name].attrs.get("units", "1")) if name in cube.variables else "1"


def with_units(label: str, unit: object) -> str:
    return label if unit in ("1", "", None) else f"{label} ({unit})"


def number_format(values: list[float], errors: list[float]) -> str:
    """One format for a column: about three figures of its largest value, and one or two of a typical error."""
    largest = max((abs(value) for value in values if not isnan(value)), default=0.0)
    if largest == 0:
        return ".0f"
    if not 1e-4 <= largest < 1e10:
        return ".2e"
    errors = sorted(error for error in errors if error > 1e-9 * largest)
    decimals = 2 - floor(log10(largest))
    if errors:
        first_of_error = -floor(log10(errors[len(errors) // 2]))
        decimals = min(max(decimals, first_of_error), decimals + 2, first_of_error + 1)
    return f",.{max(decimals, 0)}f"


def number(value: float, form: str | None = None, sign: str = "") -> str:
    return "-" if isnan(value) else format(value, f"{sign}z{form or number_format([value], [])}")


def between(ends: tuple[float, float], form: str | None = None) -> str:
    """Such as "0.02 to 0.15"."""
    low, high = ends
    form = form or number_format([end for end in ends if not isinf(end)], [(high - low) / 4] * (not isinf(high - low)))
    if isinf(low):
        return "anything" if isinf(high) else f"{number(high, form)} or less"
    return f"{number(low, form)} or more" if isinf(high) else f"{number(low, form)} to {number(high, form)}"


def rounded_up(count: int, prefix: str = "") -> str:
    step = 10 ** max(floor(log10(count)) - 1, 0)
    return "over a million" if count > 1e6 else f"{prefix}{ceil(count / step) * step:,}"


def with_error(value: float, se: float) -> str:
    form = number_format([value], [se])
    return number(value, form) + ("" if isnan(se) else f" ±{number(se, form)}")
