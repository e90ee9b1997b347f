"""One trial: make a random scenario, change one key of it, and see what comes of that."""

import json
import random
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import mse
from mse.base.errors import RunError
from mse.cube.variables import CONTROLS
from mse.estimation.methods import FITTED
from mse.scenario.files import Files
from mse.scenario.merge import merge, nested
from mse.scenario.scenario import Scenario
from mse.scenario.schema import MODEL_KEYS
from mse.simulation.history import simulate_history
from tests.generated.key_catalogue import KEYS, NAME
from tests.generated.key_files import CODE, TABLES, write_files, write_table, write_toml
from tests.generated.key_results import (
    differences,
    is_stuck,
    results_of_fit,
    results_of_refpoints,
    results_of_run,
    results_of_simtest,
    results_of_table,
    results_of_tune,
)
from tests.generated.key_values import BINS, FEATURES, GROWTH, PLAIN, Stock, way_to_vary, ways_to_vary
from tests.generated.scenarios import random_scenario, random_timing

AT_F = {"type": "constant_f", "f": "0.8 * f_msy"}
RULE_NEEDS = {
    "constant_catch": {"catch": "0.9 * last_tac"},
    "sixty_forty": {"harvest_rate": 0.07},
    "escapement": {"escapement": "0.2 * ssb0"},
    "piecewise_linear": {"knots": [0, "3 * ssb0"], "values": [0, 0.2]},
    "index_target": {"target": 1.0},
    "rfb": {"linf": 80, "k": 0.25},
    "chr": {"linf": 75},
    "python": {"function": "code.py:share_of_tac"},
}
LENGTH_SAMPLES = {"population.growth": GROWTH, "population.length_cv": 0.15, "population.length_bins": BINS}
PLACES = {
    "document": "",
    "om": "oms.it",
    "table": "population.natural_mortality",
    "distribution": "population.natural_mortality",
    "procedure": "procedures.it",
    "rule": "procedures.it.rule",
    "method": "estimators.it",
    "metric": "metrics.it",
    "objective": "objectives.it",
    "tune": "tune",
    "search": "tune",
    "refpoints": "refpoints",
    "simtest": "simtest",
}
WITHIN_SCOPE = {
    "catch_at_age": {"process_error": False},
    "state_space": {"two_sexes": False, "discard_only": False, "curve": "beverton_holt", "fleets": 1},
    "production": {"index_at_age": False},
    "length_spr": {"fleets": 2, "discard_only": False},
}


SHARE_CONDITIONED = 0.3
FRAME = {"years", "ages", "areas", "type", "method", "format", "conditioned_on", "base"}
"""Changing these would make another scenario altogether."""
RUINOUS = {"f_max", "cap", "floor", "limit", "bounds", "ssb_range", "max_ratio", "ignore_increase", "ignore_decrease"}
RUINOUS |= {"min_sample_size", "max_iterations", "gradient_tolerance", "observed", "last_year", "direction"}
"""Their values are chosen to bind, which would leave other keys nothing to do."""
DEPENDS_ON_EVENTS = {"max_increase", "max_decrease", "ignore_increase", "ignore_decrease", "limits_above", "first_tac"}
DEPENDS_ON_EVENTS |= {"limits_above_index", "below_limit", "low_share", "stop_below", "if_f_above", "if_next_ssb_below"}
DEPENDS_ON_EVENTS |= {"b_power", "skip_zeros", "stability_clause", "break_point"}
DEPENDS_ON_EVENTS |= {
    "fallback",
    "missing_catch_sd",
    "max_ratio",
    "better",
    "f_min",
    "alpha",
    "fill",
    "first_year_ties",
}
"""They wait for something that may not happen in a short run, so they must act only where their needs are met."""
OF_RELEASES = {
    "discard_mortality",
    "discard_weight",
    "discards",
    "discard_ages",
    "counts",
    "maximise",
    "length",
    "time",
}
"""They act once a size limit has fish released."""
SAME_WITHOUT_NOISE = {"method shortcut: method", "refpoints: average"}
"""Likewise: without noise, a shortcut is perfect, and a mean is a median."""
ESTIMATES = {"ssb_estimate", "biomass_estimate", "fit_status"}
BYSTANDERS = {"estimator": ESTIMATES, "rule_ssb": ESTIMATES, "cv": {"sd_catch"}, "sd": {"sd_catch"}}
BYSTANDERS["interval"] = {"advice"}
BYSTANDERS["observed"] = {"observed_catch_at_age", "sd_catch_at_age", "likelihood_weight_catch_at_age", "labels"}
BYSTANDERS["observed"] |= {"history_observed_ages", "history_observed_lengths", "history_observed_catch_at_age"}
BYSTANDERS["observed"] |= {"history_observed_discard_ages"}
BYSTANDERS |= {"effort_years": {"effort"}, "creep": {"effort"}, "fleets": {"closed_share"}}  # they are only reported
BYSTANDERS["discard_mortality"] = {*CONTROLS, "labels"}
BYSTANDERS |= {name: {"component", "nll"} for name in ("first_year", "last_year", "years")}  # a 0, for want of data
BYSTANDERS |= {"counts": {"labels"}, "unit": {"labels"}, "region": {"region"}}
BYSTANDERS["likelihood"] = {"state_parameters"}
BYSTANDERS["cv"] |= {"estimate", "parameter", "other_parameter", "state_parameters"}  # it is listed, as unidentified
"""Results that a key may change although it is said to have no effect."""
MOVED_BY_ROUNDING = {"covariance", "state_root", "max_gradient"}


class Outcome(NamedTuple):
    verdict: str
    """acts, refused, warned, silent, "warned, but acts", or "not tried" if the scenario has no room for the key."""
    story: str = ""


@dataclass
class Trial:
    """With an odd seed, the scenario and the key's neighbours are random. With an even one, its needs are met.

    The scenario is built up by changes, each of which is kept only if the scenario still loads.
    """

    key: object
    seed: int
    folder: object

    def __post_init__(self):
        self.chance = random.Random(f"{self.key} {self.seed}")
        self.method = self.choose_method()
        features = (
            {} if self.seed % 2 else PLAIN | {k: v for name in self.key.path for k, v in FEATURES.get(name, {}).items()}
        )
        self.document = _with_procedure(self.chance.randrange(10**6), features | WITHIN_SCOPE.get(self.method, {}))
        (self.folder / "code.py").write_text(CODE)
        self.stock = _stock(self.loaded())
        self.ways = ways_to_vary(self.stock)
        self.results = results_of_run
        write_files(self.folder, self.stock)

    def choose_method(self):
        """That of the model which the trial fits, if it fits one."""
        root, _, kind = self.key.root.partition(" ")
        if root == "model":
            return self.chance.choice([*FITTED, *[None] * 3]) if self.seed % 2 else None
        if {root, self.key.path[0]} & {"simtest", "conditioned_on", "base", "assessment", "variants"}:
            return "catch_at_age"
        return kind if root == "method" else None

    def loaded(self, document=None):
        return mse.load(Scenario("test.toml", document or self.document, Files(self.folder)), {"format": 1})

    def change(self, changes):
        document = self.document
        for tree in nested(changes):
            document = merge(document, tree)
        with suppress(mse.InputError):
            self.loaded(document)
            self.document = document
            return True
        return False

    def replace(self, **tables):
        """Put these tables of the top level in place of the scenario's. None removes one."""
        self.document = {name: table for name, table in (self.document | tables).items() if table is not None}

    def held(self, path):
        """What the scenario holds there, or None."""
        found = self.document
        for name in path:
            found = found.get(name) if isinstance(found, dict) else None
        return found

    def make_room(self, key, place):
        """The key's path in this scenario, once the tables that lead to it are there. None if they cannot be."""
        path = tuple(filter(None, place.split(".")))
        for depth, name in enumerate(key.path[:-1], 1):
            path += (self.chance.choice(list(self.held(path))) if name == NAME else name,)
            if name != NAME and not self.held(path):
                outer = next(other for other in KEYS if (other.root, other.path) == (key.root, key.path[:depth]))
                field = outer.section.model_fields[name]
                if key.path[depth] == NAME or field.default is None:
                    self.meet_needs(outer, path)
                    if not any(self.change({dotted(path): value}) for value in way_to_vary(outer, self.ways).values):
                        return None
                    if not self.held(path):
                        return None
        return (*path, key.name)

    def meet_needs(self, key, path):
        needs = way_to_vary(key, self.ways).needs
        beside = dotted(path[:-1])
        return self.change({(beside + name).strip(".") if name[0] == "." else name: v for name, v in needs.items()})

    def vary_others(self, root, count, near=None):
        """Give random values to some other keys: those beside `near`, or any."""
        others = [key for key in KEYS if key.root == root and key != self.key]
        others = [key for key in others if key.name not in FRAME]
        others = [key for key in others if near is None or key.path[:-1] == self.key.path[:-1]]
        for key in self.chance.sample(others, min(count, len(others))):
            path = (*near[:-1], key.name) if near else self.make_room(key, PLACES.get(root, ""))
            values = way_to_vary(key, self.ways).values
            if path and values and key.name not in RUINOUS:
                if key.name == "likelihood":
                    self.meet_needs(key, path)
                self.change({dotted(path): self.chance.choice(values)})

    def set_up(self):
        """Add what the key's root needs, choose the command, and return where that root lies."""
        s, (root, _, kind) = self.stock, self.key.root.partition(" ")
        place, name = PLACES.get(root), self.key.path[0]
        if self.seed % 2:
            self.vary_others("model", 1 if self.method else 3)
        if root == "model":
            return self.set_up_model()
        if root == "method":
            return self.set_up_estimator(kind)
        if root == "rule":
            rule = {"type": kind, **RULE_NEEDS.get(kind, {})}
            rule |= {"source": s.surveys[0]} if kind.startswith(("index", "rfb", "rb", "chr")) else {}
            rule |= {"reference_years": s.spans[1]} if kind == "index_target" else {}
            if kind in ("rfb", "chr"):
                self.change({**LENGTH_SAMPLES, f"fleets.{s.fleets[0]}.lengths": {"sample_size": 80}})
                rule["lengths"] = s.fleets[0]
            if kind == "spr_target":
                self.set_up_estimator("length_spr", in_loop=True)
            else:
                self.replace(procedures={"it": {"rule": rule, "estimator": "perfect"}})
        elif root == "procedure" and self.seed % 2:
            self.vary_others(root, 1)
        elif root == "table":
            self.change({place: TABLES.get(name, TABLES["column"])})
        elif root == "distribution":
            self.change({place: {"distribution": "normal", "mean": 0.3, "sd": 0.02}})
        elif root in ("metric", "objective") or name in ("metrics", "objectives"):
            self.results = results_of_table
            self.change({"metrics.it": {"of": "catch"}, "objectives.it": {"at_least": s.catch}, "run.replicates": 4})
            self.change({"objectives.it": False} if root == "metric" else {})
        elif "tune" in (root, name) or root == "search":
            self.results = results_of_tune
            flat = {"rule": {"type": "constant_catch", "catch": s.catch / 5}, "cap": s.catch}
            search = {"procedure": "it", "setting": "rule.catch", "bounds": s.times("catch", 0.01, 0.3)}
            self.replace(procedures={"it": flat, "twin": flat})
            to_target = {"metric": "mean_catch", "target": s.catch / 10}
            self.change({"tune": search | ({"maximise": "mean_catch", "budget": 3} if root == "search" else to_target)})
        elif "refpoints" in (root, name):
            self.results = results_of_refpoints
            self.change({"refpoints": {"years": 8, "f": [0.1, 0.3, 0.9]}})
        elif "simtest" in (root, name):
            self.results = results_of_simtest
            self.change({"estimators.it": {"method": "catch_at_age"}, "estimators.twin": {"method": "production"}})
            self.change({"simtest.estimator": "it", "run.replicates": 3})
        elif name in ("assessment", "variants"):
            self.give_real_data("catch_at_age", variant=name == "variants")
        elif name in ("conditioned_on", "base"):
            self.condition()
        return place

    def set_up_model(self):
        if self.method == "catch_at_age" and self.chance.random() < SHARE_CONDITIONED:
            self.condition(repeat_model=True)
            return ""
        if self.method and self.chance.random() < 0.3:
            place = self.chance.choice(["", "variants.it"])
            self.give_real_data(self.method, variant=bool(place))
            return place
        place = self.chance.choice(["", "oms.it", *["estimators.it.assume"] * 4 * bool(self.method)])
        if self.method:
            self.set_up_estimator(self.method, in_loop=True)
        if place.startswith("oms"):
            self.change({place: {}})
        return place

    def set_up_estimator(self, method, in_loop=False):
        share_of_real_fits = {"restarts": 0.7, "jitters": 0.7, "first_year_ties": 0}.get(self.key.name, 0.3)
        if method == "length_spr":
            self.change({**LENGTH_SAMPLES, f"fleets.{self.stock.fleets[0]}.lengths": {"sample_size": 300}})
        elif method in FITTED and not in_loop and self.chance.random() < share_of_real_fits:
            self.give_real_data(method)
            return "assessment"
        settings = {"method": method, **({"function": "code.py:guess"} if method == "python" else {})}
        settings |= self.as_one(method)
        procedure = {"estimator": "it", "rule": {"type": "spr_target"} if method == "length_spr" else AT_F}
        if settings.get("structure") == "pooled" and len(self.stock.regions) > 1:
            procedure["region_shares"] = dict.fromkeys(self.stock.regions, 1 / len(self.stock.regions))
        self.replace(estimators={"it": settings}, procedures={"it": procedure})
        return "estimators.it"

    def as_one(self, method):
        """The settings with which an estimator of one area can take any stock."""
        is_of_one_area = method in ("production", "state_space", "length_spr")
        pooled = {"structure": "pooled"} if is_of_one_area and self.stock.areas[1:] else {}
        return pooled | (
            {"pool": {"all": self.stock.fleets}} if method == "state_space" and self.stock.fleets[1:] else {}
        )

    def give_real_data(self, method, variant=False):
        """Make it an assessment of its own first replicate's data."""
        self.results = results_of_fit
        loaded = self.loaded()
        data = simulate_history(loaded, loaded.om_names[0], np.arange(1)).data
        self.replace(procedures=None, estimators=None, oms=None)
        changes = {"assessment": {"method": method, **self.as_one(method)}}
        for series in loaded.om(loaded.om_names[0]).system.series:
            values = data.of(series)[0]
            if series.kind in ("catch", "discards", "index", "index_at_age"):
                changes[f"{series.key}.observed"] = values.tolist()
            elif series.kind == "ages" and not series.by_sex:
                ages = range(self.stock.youngest, self.stock.oldest + 1)
                write_table(
                    self.folder / f"{series.key}.csv", ["year", *ages], zip(data.years, *values[:, 0].T, strict=True)
                )
                changes[f"{series.key}.observed"] = f"{series.key}.csv"
            elif series.kind != "catch_bounds":
                changes[series.key] = False
        self.change(changes | ({"variants.it": {}} if variant else {}))

    def condition(self, repeat_model=False):
        """With `repeat_model`, the scenario holds the assessment's model too, as it would through `base`."""
        before = self.document
        self.give_real_data("catch_at_age")
        variants = {"other": {"population": {"natural_mortality": 0.37}}}
        variants["drawn"] = {"population": {"natural_mortality": {"distribution": "uniform", "bounds": [0.2, 0.4]}}}
        write_toml(self.folder / "assessment.toml", {**self.document, "variants": variants})
        write_toml(
            self.folder / "other.toml", {**merge(self.document, {"recruitment": {"sigma": 0.6}}), "variants": variants}
        )
        self.results = results_of_run
        model = {key: value for key, value in self.document.items() if key in MODEL_KEYS and repeat_model}
        self.document = model | {key: value for key, value in before.items() if key not in MODEL_KEYS}
        self.document["conditioned_on"] = {"file": "assessment.toml"}

    def attempt(self, changes):
        """The results, or the error, and the warnings."""
        scenario = Scenario("test.toml", self.document, Files(self.folder))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                found = self.results(mse.load(scenario, {"format": 1} | changes))
            except (mse.InputError, RunError) as error:
                found = error
        return found, [str(warning.message) for warning in caught]

    def outcome(self):
        place = self.set_up()
        of_model = self.key.root == "model"
        if (path := self.make_room(self.key, "" if of_model else place)) is None:
            return Outcome("not tried")
        if self.seed % 2:
            self.vary_others(self.key.root, 2, near=path)
        else:
            self.meet_needs(self.key, path)
        name = f"{place}.{dotted(path)}".lstrip(".") if of_model else dotted(path)
        before, said_before = self.attempt({})
        if isinstance(before, Exception) or np.any(before.get("failed", False)):
            return Outcome("not tried", str(before)[:200])
        default = self.key.section.model_fields[self.key.name].default
        present = default if self.held(path) is None else self.held(path)
        values = [value for value in way_to_vary(self.key, self.ways).values if value != present]
        verdicts = {}
        for value in self.chance.sample(values, len(values)):
            verdict, detail = self.judge(name, value, before, said_before)
            verdicts[verdict] = f"{name} = {value!r} {detail} in {json.dumps(self.document)}"
            if verdict not in ("refused", "silent"):
                return Outcome(verdict, verdicts[verdict])
        verdict = next((verdict for verdict in ("silent", "refused") if verdict in verdicts), "not tried")
        may_wait = DEPENDS_ON_EVENTS & {*self.key.path} or str(self.key) in SAME_WITHOUT_NOISE
        is_code = "code.py" in str(self.held(("procedures", "it", "rule")))  # which may yet return a size limit
        may_wait = may_wait or (is_code and self.held(("population", "length_bins")) and self.key.name in OF_RELEASES)
        if verdict == "silent" and (is_stuck(before) or (may_wait and self.seed % 2)):
            return Outcome("not tried")
        return Outcome(verdict, verdicts.get(verdict, ""))

    def judge(self, name, value, before, said_before):
        after, said = self.attempt({name: value})
        if isinstance(after, Exception):
            return "refused", f"({after})"
        plain = name.replace('"', "")
        named = [key for text in said if ": no effect" in text for key in text.partition(": no effect")[0].split(", ")]
        was_idle = [key for key in named if any(key in text for text in said_before)]
        if any(plain.startswith(f"{key}.") and key not in was_idle for key in named):
            return "warned", ""  # it has switched off its own table
        if any(f"{plain}.".startswith(f"{key}.") for key in named):
            is_table = isinstance(value, dict)  # which may add a series of zeros
            changed = (
                set()
                if is_table
                else set(differences(before, after, 1e-6, missing=0.0))
                - BYSTANDERS.get(self.key.name, set())
                - MOVED_BY_ROUNDING
            )
            return ("warned, but acts", f"({said}; {sorted(changed)})") if changed else ("warned", "")
        if differences(before, after, 1e-10):
            return "acts", ""
        return ("warned" if any(plain in text for text in said) else "silent"), ""


def dotted(path):
    return ".".join(name if re.fullmatch(r"[\w*]+", name) else json.dumps(name) for name in path)


def _with_procedure(seed, features):
    """A random scenario at the smallest size, with a procedure that reads the truth, the data or neither."""
    document = random_scenario(seed, **features)
    timing = random_timing(seed, document)
    procedures = [
        {"rule": AT_F, "estimator": "perfect", **timing},
        {"rule": "hockey_stick", "estimator": "noisy", **timing},
        {"rule": {"type": "constant_catch", "catch": 20}},
        {"rule": "code.py:share_of_tac"},
        {
            "rule": {
                "type": "piecewise_linear",
                "indicator": "catch",
                "source": next(iter(document["fleets"])),
                "output": "catch",
                "knots": [0, 1e4],
                "values": [0, 9e3],
            }
        },
    ]
    document["run"] |= {"future_years": 4, "keep": ["at_age", "data"]}
    return document | {"estimators": {"noisy": {"method": "shortcut"}}, "procedures": {"it": procedures[seed % 5]}}


def _stock(scenario):
    past = simulate_history(scenario, scenario.om_names[0], np.arange(1))
    model, axes, found = past.system.model, past.system.model.axes, past.outputs
    return Stock(
        *axes.years[[0, axes.n_history - 1]].tolist(),
        *axes.ages[[0, -1]].tolist(),
        list(axes.areas),
        list(axes.regions),
        list(model.fleet_names),
        [survey.name for survey in model.surveys],
        *(float(found[f"history_{name}"].mean()) for name in ("catch", "ssb", "recruits")),
    )
