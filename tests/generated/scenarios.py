"""Seeded random scenarios that cross the features. A new feature gets a line here, and every truth meets it."""

import numpy as np

YEARS = (2001, 2020)


class Dice:
    """Draws for one seed. A feature named in `forced` takes that value, and the other draws stay as they were."""

    def __init__(self, seed, stream, forced):
        self.rng, self.forced = np.random.default_rng([seed, stream]), forced

    def pick(self, feature, *choices):
        chosen = choices[self.rng.integers(len(choices))]
        return self.forced.get(feature, chosen)

    def has(self, feature, chance=0.4):
        return self.forced.get(feature, bool(self.rng.random() < chance))

    def between(self, low, high):
        return round(float(self.rng.uniform(low, high)), 3)


def random_scenario(seed, **forced):
    """A whole document without procedures, for `tests.support.scenario(base=...)`."""
    dice = Dice(seed, 0, forced)
    first = dice.pick("first_age", 0, 1, 1, 2)
    ages = np.arange(first, first + dice.pick("n_ages", 6, 7, 9))
    document = {"format": 1, "run": {"replicates": 2, "future_years": 6, "seed": seed}}
    document["population"] = _population(dice, ages)
    document["recruitment"] = _recruitment(dice, ages)
    grounds = _add_areas(dice, document)
    document["fleets"] = {}
    for ground, areas in grounds.items():
        document["fleets"] |= _fleets(dice, ages, ground, areas)
    document["surveys"] = {f"survey_{ground}": _survey(dice, ages, areas) for ground, areas in grounds.items()}
    document["start"] = {"fished": dice.has("fished_start", 0.3)}
    if dice.has("reference_years", 0.3):
        document["reference_points"] = {"biology_years": 3, "fishing_years": dice.pick("fishing_years", 1, 4)}
    _add_lengths(Dice(seed, 4, forced), document, ages)
    _add_straddling_fleet(Dice(seed, 5, forced), document)
    _add_f_walks(Dice(seed, 6, forced), document)
    _add_data_at_age(Dice(seed, 7, forced), document, ages)
    _add_fitted_recruitment(Dice(seed, 21, forced), document)
    _add_measures(Dice(seed, 20, forced), document)
    _add_changing_numbers(Dice(seed, 70, forced), document, ages)
    _add_seasons(Dice(seed, 40, forced), document)
    _add_stated_basis(Dice(seed, 50, forced), document)
    _add_samples(Dice(seed, 60, forced), document)
    return document


def random_timing(seed, document, **forced):
    """The keys of a procedure besides its rule and estimator."""
    dice = Dice(seed, 1, forced)
    keys = {
        "management_lag": dice.pick("management_lag", 0, 0, 1, 2),
        "control": dice.pick("control", "catch", "catch", "f"),
    }
    if dice.has("interval"):
        keys |= {"interval": dice.pick("years_between", 2, 3), "between": dice.pick("between", "forecast", "hold")}
    if dice.has("data_lags"):
        least = 0 if keys["management_lag"] else 1
        sources = [*document["fleets"], *document["surveys"]]
        keys["data_lag"] = {name: least + dice.pick("data_lag", 0, 0, 1, 2) for name in sources}
    keys["rule_ssb"] = dice.pick("rule_ssb", "at_last_f", "at_advised_f", "start_of_year", "last_year")
    landing = [name for name, fleet in document["fleets"].items() if fleet.get("retention") != 0]
    regions = {area["region"] for area in document.get("areas", {}).values()}
    first = [name for name in landing if len(regions) < 2 or name.endswith("north")]
    if dice.has("fleet_shares", 0.6) and len(first) > 1:
        shares = dice.rng.dirichlet([4] * len(first)).round(3)
        keys["fleet_shares"] = dict(zip(first, shares.tolist(), strict=True))
    return keys


def random_plan(seed, document, timing):
    """Further keys of a procedure: fixed years, a list of assessments, and banking."""
    dice, keys = Dice(seed, 20, {}), {}
    regions = {area["region"] for area in document.get("areas", {}).values()} or {"all"}
    first_advice = YEARS[1] + 1 + dice.pick("fixed_years", 0, 1, 2)
    for year in range(YEARS[1] + 1, first_advice):
        amounts = {region: dice.between(5, 30) for region in sorted(regions)}
        keys.setdefault(dice.pick("fixed", "fixed_tac", "fixed_catch"), {})[str(year)] = amounts
    if dice.has("assessment_years"):
        keys["assessment_years"] = [first_advice - timing["management_lag"] + later for later in (0, 1, 3)]
    if dice.has("banking", 0.6) and timing["control"] == "catch":
        keys["banking"] = {"shares": dice.pick("shares", [0.1], [-0.1, 0.1], [-0.2, 0, 0.1]), "in_forecasts": True}
    return keys


def random_controls(seed, document):
    """Further keys of a procedure: size limits and closures, which leave each fleet somewhere to fish."""
    dice, keys, fleets = Dice(seed, 60, {}), {"closures": {}}, list(document["fleets"])

    def for_some(low, high):
        return dice.pick("by_fleet", dice.between(low, high), {dice.pick("fleet", *fleets): dice.between(low, high)})

    if "length_bins" in document["population"]:
        keys["min_size"] = for_some(30, 45)
        keys |= {"max_size": for_some(65, 80)} if dice.has("max_size") else {}
    if dice.has("discard_mortality", 0.6):
        keys["discard_mortality"] = for_some(0.1, 0.9)
    places = {"areas": ["s"] * ("areas" in document), "seasons": [2] * ("seasons" in document["population"])}
    for name in ("one", "other"):
        closure = {key: own for key, own in places.items() if own and dice.has(key, 0.7)}
        closure |= {"fleets": [dice.pick("fleet", *fleets)]} if dice.has("fleets") else {}
        is_only_ground = any(fleet.get("areas") == ["s"] for fleet in document["fleets"].values())
        is_only_season = len(document["population"].get("seasons", ())) == 2
        leaves_room = ("seasons" in closure and not is_only_season) or ("areas" in closure and not is_only_ground)
        leaves_room &= name == "one"
        closure["share"] = dice.pick("share", 1.0 if leaves_room else 0.6, 1.0 if leaves_room else 0.8, 0.5)
        keys["closures"][name] = closure | {"effort": dice.pick("effort", "displaced", "removed")}
    return keys


def _logistic(ages, at50, slope):
    return (1 / (1 + np.exp(-slope * (ages - at50)))).round(4)


def _population(dice, ages):
    weight = (3 * (1 - np.exp(-dice.between(0.2, 0.4) * (ages + 1))) ** 3).round(4)
    m = dice.between(0.2, 0.4)
    found = {"years": list(YEARS), "ages": ages[[0, -1]].tolist(), "natural_mortality": m, "weight": weight.tolist()}
    found["maturity"] = (_logistic(ages, ages[0] + dice.between(1.5, 3), 2) * (ages > ages[0])).tolist()
    if dice.has("m_by_age", 0.3):
        found["natural_mortality"] = (m * (1 + np.exp(-(ages - ages[0])))).round(4).tolist()
    if dice.has("two_sexes", 0.25):
        found["sexes"] = 2
        found["weight"] = {"by": "sex", "female": weight.tolist(), "male": (0.8 * weight).tolist()}
    elif dice.has("changing_weight", 0.25):
        found["weight"] = {"by": "year", "2001": weight.tolist(), "2012": (1.2 * weight).tolist()}
    if dice.has("late_spawning", 0.5):
        found["spawning_time"] = dice.between(0.1, 0.8)
        if dice.has("own_f_before"):
            found["f_before_spawning"] = dice.between(0, 0.8)
    if dice.has("f_ages", 0.5):
        found["f_ages"] = [int(ages[dice.pick("youngest_f_age", 1, 2)]), int(ages[dice.pick("oldest_f_age", 2, 4, -1)])]
    if dice.has("process_error", 0.25):
        found["survival_sd"] = dice.between(0.05, 0.2)
        found["survival_bias_correction"] = dice.pick("survival_bias_correction", "mean", "median")
    return found


def _recruitment(dice, ages):
    curve = dice.pick("curve", "beverton_holt", "beverton_holt", "ricker", "hockey_stick", "mean")
    found = {"curve": curve, "r0": 1000.0}
    if curve != "mean":
        found["steepness"] = dice.between(0.6, 0.9)
    if dice.has("recruitment_noise", 0.7):
        found |= {"sigma": dice.between(0.2, 0.5), "bias_correction": dice.pick("bias_correction", "mean", "median")}
        if dice.has("autocorrelation", 0.3):
            found["autocorrelation"] = 0.4
    return found


def _add_areas(dice, document):
    """Gives the grounds, each of which has fleets and a survey of its own, with their areas."""
    layout = dice.pick("areas", "one", "one", "one", "two_areas", "two_stocks", "two_regions")
    if layout == "one":
        return {"all": None}
    stocks = ("a", "a") if layout == "two_areas" else ("a", "b")
    regions = ("north", "south") if layout == "two_regions" else ("all", "all")
    document["areas"] = {area: {"stock": s, "region": r} for area, s, r in zip("ns", stocks, regions, strict=True)}
    if layout == "two_areas":
        document["recruitment"]["shares"] = [0.6, 0.4]
    else:
        document["recruitment"]["r0"] = [1000.0, 600.0]
    if dice.has("movement", 0.7):
        leaving = dice.between(0.02, 0.1), dice.between(0.02, 0.1)
        document["movement"] = {"rates": [[1 - leaving[0], leaving[0]], [leaving[1], 1 - leaving[1]]]}
    apart = dice.has("separate_grounds", 0.5) or layout == "two_regions"
    return {"north": ["n"], "south": ["s"]} if apart else {"all": None}


def _fleets(dice, ages, ground, areas):
    count = dice.pick("fleets", 1, 1, 2, 3)
    fleets = {}
    for name in ("trawl", "seine", "line")[:count]:
        peak = dice.between(0.25, 0.5) / count
        fleet = {"selectivity": _selectivity(dice, ages), "history_f": _history(peak), "catch": {"cv": 0.05}}
        fleet["ages"] = {"sample_size": 200}
        if dice.has("discards", 0.3):
            fleet["retention"] = _logistic(ages, ages[0] + 0.5, 2).tolist()
            fleet["discard_mortality"] = dice.between(0.2, 1)
            if dice.forced.get("discard_ages", count == 2):  # No draw, so that the seeds keep their other features.
                fleet["discard_ages"] = {"sample_size": 100}
        fleets[f"{name}_{ground}"] = fleet
    if dice.has("discard_only", 0.2):
        small = (1 - _logistic(ages, ages[0] + 1.5, 2)).tolist()
        fleet = {"selectivity": small, "retention": 0, "history_f": _history(dice.between(0.02, 0.1))}
        fleet["discards"] = {"cv": 0.1}
        fleets[f"shrimp_{ground}"] = fleet
    return {name: fleet | ({"areas": areas} if areas else {}) for name, fleet in fleets.items()}


def _add_lengths(dice, document, ages):
    if not dice.has("lengths", 0.2):
        return
    growth = {"linf": 80, "k": dice.between(0.2, 0.4), "t0": -1, "mixing": dice.has("mixing", 0.3)}
    document["population"] |= {"growth": growth, "length_cv": 0.1, "length_bins": {"first": 10, "last": 90, "width": 8}}
    at50 = round(80 * (1 - np.exp(-growth["k"] * (ages[0] + 2.5))), 1)
    fleet = next(iter(document["fleets"].values()))
    fleet["selectivity"] = {"curve": "logistic", "of": "length", "at50": float(at50), "at95": float(at50) + 15}


def _add_samples(dice, document):
    """Only the catch-at-age estimator fits these, so they come only on request."""
    if not dice.has("samples", 0.0):
        return
    population = document["population"]
    for name, fleet in document["fleets"].items():
        fish = dice.pick("fish", "discards", "dead_catch", "all_catch") if "retention" in fleet else "landings"
        own = {
            "mean_weight": {"fish": fish, "cv": 0.1},
            "ages": {"fish": fish, "sample_size": 50, "added_constant": 1e-3},
        }
        if "length_bins" in population:
            own["lengths"] = {"fish": fish, "sample_size": 50, "bins": [20, 31, 45, 60], "tail_compression": 0.01}
        fleet["samples"] = {"more": own}
        if isinstance(fleet.get("retention"), list):
            fleet["discard_fraction"] = {"sd": 0.01}
        if fleet.get("retention") != 0 and dice.has("catch_rate"):
            areas = {"areas": fleet["areas"]} if "areas" in fleet else {}
            document["surveys"][f"rate_{name}"] = {"index": {"cv": 0.2, "catch_rate_of": name}, **areas}
    for name, survey in document["surveys"].items():
        if "length_bins" in population and not name.startswith("rate"):
            sex = {"sex": "male"} if population.get("sexes") == 2 else {}
            survey["ages_at_length"] = {"sample_size": 60, "every": 3, "time": dice.between(0, 1), **sex}
            survey["length_at_age"] = {"sample_size": 5, "every": 4}


def _add_changing_numbers(dice, document, ages):
    """The forms of growth and selectivity that Stock Synthesis models have."""
    if not dice.has("changing_numbers", 0.3):
        return
    population, (first, *others) = document["population"], document["fleets"].items()
    growth, curve = population.get("growth"), first[1]["selectivity"]
    if growth and not growth["mixing"]:
        population["growth"] = {"young_age": float(ages[0] + 1), "young_length": 30, "linf": 80, "k": growth["k"]}
        population["growth"] |= dice.pick("growth_form", {}, {"curve": "richards", "shape": 0.7})
        population["growth"]["plus_group"] = dice.pick("plus_group", "last_age", "towards_linf", 0.4)
        population["length_cv"] = {"young": 0.15, "old": 0.08}
    if isinstance(curve, dict) and "at50" in curve and "f_walk" not in first[1]:
        at50 = {"base": curve["at50"], "blocks": {"2008-2012": 0.1, "2015-2020": -0.1}, "block_effect": "multiply"}
        at50 |= {"male_offset": 0.3} if population.get("sexes") == 2 else {}
        curve |= {"at50": at50, "width": curve.pop("at95") - curve["at50"]}
        if "of" in curve and dice.has("length_and_age", 0.5):
            first[1]["selectivity"] = {"length": curve, "age": [0.5] + [1.0] * (len(ages) - 1)}
    for _, fleet in others[:1]:
        if "f_walk" not in fleet and fleet.get("retention") != 0 and dice.has("same_selectivity", 0.5):
            fleet["selectivity"] = {"same_as": f"fleets.{first[0]}.selectivity"}


def _add_straddling_fleet(dice, document):
    """One that takes the TAC of the north, and fishes in the south too."""
    if document.get("areas", {}).get("n", {}).get("region") == "north" and dice.has("straddling", 0.3):
        document["fleets"]["trawl_north"] |= {"areas": ["n", "s"], "region": "north"}


def _add_f_walks(dice, document):
    fleet = list(document["fleets"].values())[-1]
    if dice.has("f_walk", 0.2) and not (isinstance(fleet["selectivity"], dict) and "of" in fleet["selectivity"]):
        fleet["f_walk"] = {
            "sd": 0.05,
            "correlation": dice.pick("f_correlation", "independent", "equal", "autoregressive"),
        }
        document["future"] = {"selectivity": {"method": dice.pick("future", "hold", "average", "resample", "walk")}}


def _add_data_at_age(dice, document, ages):
    """Only the state-space estimator fits these, so they come only on request."""
    if not dice.has("data_at_age", 0.0):
        return
    correlations = ("independent", "equal", "autoregressive")
    for fleet in document["fleets"].values():
        fleet["catch_at_age"] = {"cv": 0.1, "correlation": dice.pick("correlation", *correlations)}
        del fleet["ages"]
    for survey in document["surveys"].values():
        if survey["index"].get("by_age"):
            survey["index"] |= {"correlation": dice.pick("correlation", *correlations), "plus_group": int(ages[-3])}
        elif dice.has("exploitable"):
            survey["selectivity_of"] = next(iter(document["fleets"]))
        survey["at_spawning"] = dice.has("at_spawning")


def _add_fitted_recruitment(dice, document):
    """Where recruits vary, and depend on SSB."""
    recruitment = document["recruitment"]
    if "sigma" in recruitment and recruitment["curve"] != "mean" and dice.has("fitted_recruitment", 0.2):
        document.setdefault("future", {})["recruitment"] = {
            "fit": dice.pick("fit", "hockey_stick", "beverton_holt", ["hockey_stick", "ricker"]),
            "bootstrap": dice.has("bootstrap"),
            "residuals": dice.pick("residuals", "normal", "resampled", "smoothed"),
        }


def _add_stated_basis(dice, document):
    """Reference points with a pattern of F that history never had."""
    if len(document["fleets"]) > 1 and dice.has("relative_f", 0.15):
        relative_f = {name: dice.between(0.05, 0.3) for name in document["fleets"]}
        document.setdefault("reference_points", {})["relative_f"] = relative_f


def add_shaped_curve(seed, document):
    """For the truths that fit no model, since no estimator has these curves."""
    dice, recruitment = Dice(seed, 51, {}), document["recruitment"]
    if recruitment["curve"] != "mean" and dice.has("shaped_curve", 0.4):
        recruitment["curve"] = dice.pick("shaped", "shepherd", "survivorship", "ricker_power")
        recruitment |= {"shape": dice.between(1.0, 1.3), "steepness": dice.between(0.5, 0.7)}
    if dice.has("msy_proxy", 0.2):
        document.setdefault("reference_points", {})["msy_spr"] = 0.45


def _add_measures(dice, document):
    """What the TAC counts, and apart from that what each fleet's data do."""
    if not dice.has("measures_of_catch", 0.4):
        return
    parts = ("landings", "dead_catch", "all_catch")
    document["tac"] = {"counts": dice.pick("tac_counts", *parts), "unit": dice.pick("unit", "weight", "numbers")}
    for fleet in document["fleets"].values():
        data = {"counts": dice.pick("data_counts", *parts), "unit": dice.pick("unit", "weight", "numbers")}
        fleet["data"] = data if dice.has("own_measure", 0.5) else dict(document["tac"])
    if dice.has("maximise_landings", 0.3):
        document.setdefault("reference_points", {})["maximise"] = "landings"


def _add_seasons(dice, document):
    if not dice.has("seasons", 0.35):
        return
    population, durations = document["population"], dice.pick("durations", [0.5, 0.5], [0.25] * 4, [0.2, 0.5, 0.3])
    population["seasons"], n = durations, len(durations)
    if not dice.has("seasons_differ", 0.8):
        return

    def shares():
        return dice.rng.dirichlet([5] * n).tolist()

    def by_season(given):
        return {"by": "season", **{str(s + 1): times(given, dice.between(0.7, 1.3)) for s in range(n)}}

    for key in ("natural_mortality", "weight"):
        if dice.has(f"{key}_by_season", 0.5):
            population[key] = by_season(population[key])
    if dice.has("settlement"):
        document["recruitment"]["settlement"] = shares()
    has_regions = document.get("areas", {}).get("n", {}).get("region") == "north"
    moves = dice.has("moves_between_regions" if has_regions else "moves_within_year", 0.6)
    if "movement" in document and moves and not population.get("growth", {}).get("mixing"):
        document["movement"]["after_seasons"] = dice.pick("after_seasons", [1], [1, n])
    for fleet in document["fleets"].values():
        if isinstance(fleet["selectivity"], list) and dice.has("selectivity_by_season"):
            fleet["selectivity"] = by_season(fleet["selectivity"])
        pattern = dice.pick("pattern", "even", "closed_seasons", "effort_by_season", "catch_by_season")
        counts_as_tac = fleet.get("retention") != 0 and fleet.get("data") == document.get("tac")
        if pattern != "even" and (pattern != "catch_by_season" or counts_as_tac):
            fleet[pattern] = [1] if pattern == "closed_seasons" else shares()
        for series in ("catch", "ages", "discards"):
            if dice.has("data_by_season") and series in fleet:
                fleet[series]["by_season"] = True


def times(given, factor):
    """A number, a list or pieces of these, multiplied."""
    if isinstance(given, dict):
        return {key: value if key == "by" else times(value, factor) for key, value in given.items()}
    return (np.array(given) * factor).tolist()


def _history(peak):
    return {"curve": "piecewise_linear", "knots": [2001, 2011, 2020], "values": [peak / 5, peak, peak / 2]}


def _selectivity(dice, ages):
    def one():
        at50 = round(float(ages[0]) + dice.between(1, 2.5), 3)
        if dice.has("selectivity_curve", 0.5):
            return {"curve": "logistic", "at50": at50, "at95": at50 + 2}
        return (dice.pick("selectivity_scale", 1, 1, 1.5) * _logistic(ages, at50, 1.5)).tolist()

    return {"by": "year", "2001": one(), "2013": one()} if dice.has("changing_selectivity", 0.3) else one()


def _survey(dice, ages, areas):
    survey = {"time": dice.pick("survey_time", 0.0, 0.4, 0.9), "index": {"cv": 0.15}, "catchability": 0.02}
    survey["measures"] = dice.pick("measures", "biomass", "numbers", "ssb")
    if survey["measures"] == "numbers" and dice.has("index_at_age", 0.6):
        survey["index"]["by_age"] = True
    elif dice.has("survey_gaps", 0.25):
        survey["index"]["every"] = 2
    if dice.has("survey_selectivity"):
        survey["selectivity"] = _logistic(ages, ages[0] + 0.5, 2).tolist()
    return survey | ({"areas": areas} if areas else {})
