"""Changes to the small stock that give it every kind of sample."""

from tests.estimation.catch_at_age.stocks import DISCARDS, LENGTHS, SPATIAL, fleet, named, survey

BY_SEX = {"population": {"sexes": 2, "growth": {"linf": {"by": "sex", "female": 60, "male": 52}}}}
SEASONS = {"population": {"seasons": [0.25, 0.75]}}
OWN_BINS = [18, 24, 27.5, 31, 40, 52]
READING = {"sd": 0.5, "bias": -0.2}
OF_FLEET = fleet(
    lengths={"bins": OWN_BINS, "added_constant": 1e-3, "fish": "all_catch"},
    ages={"bins": [2, 3, 5], "ageing_error": READING, "added_constant": 1e-2},
    discard_fraction={"sd": 0.02},
    mean_weight={"cv": 0.1, "likelihood": "student_t"},
    samples={
        "thrown": {
            "lengths": {"fish": "discards", "sample_size": 60, "plus_group": 40},
            "mean_weight": {"fish": "discards", "cv": 0.1, "likelihood": "normal"},
            "mean_length": {"fish": "dead_catch", "cv": 0.02},
        },
        "early": {"ages": {"time": 0.1, "fish": "dead_catch", "sample_size": 40}},
    },
)
OF_GROWTH = [
    fleet(ages_at_length={"sample_size": 80, "allocation": "even", "added_constant": 1e-3, "every": 3}),
    survey(
        ages_at_length={"sample_size": 100, "ageing_error": READING, "plus_group": 5, "time": 0.1, "every": 2},
        length_at_age={"sample_size": 10, "ageing_error": READING, "bins": [1, 2, 3, 5], "every": 4},
    ),
]
OF_SEXES = survey(
    lengths={"by_sex": True, "unsexed_below": 30},
    samples={
        "males": {
            "ages_at_length": {"sex": "male", "sample_size": 40, "every": 3},
            "mean_weight": {"sex": "male", "cv": 0.1},
        },
        "both": {
            "ages_at_length": {"by_sex": True, "sample_size": 60, "likelihood": "dirichlet_multinomial", "every": 3},
            "length_at_age": {"by_sex": True, "sample_size": 5, "every": 5},
        },
    },
)
CATCH_RATE = {"surveys": {"logbooks": {"catchability": 0.1, "index": {"cv": 0.1, "catch_rate_of": "trawl"}}}}
TAILS = [fleet(lengths={"tail_compression": 0.03, "added_constant": 1e-3}), survey(ages={"tail_compression": 0.1})]
_KEPT = [LENGTHS, DISCARDS, named("fleets.trawl.retention")]
_GROWTH = named("population.growth.linf", "population.growth.k", "population.length_cv")
FEATURES = {
    "samples_of_a_fleet": [*_KEPT, OF_FLEET, CATCH_RATE, fleet(discards={"unit": "numbers", "likelihood": "normal"})],
    "samples_of_growth": [*_KEPT, *OF_GROWTH, _GROWTH],
    "samples_by_sex": [LENGTHS, BY_SEX, OF_SEXES, _GROWTH],
    "samples_in_seasons": [*_KEPT, SEASONS, OF_FLEET, *OF_GROWTH, CATCH_RATE, _GROWTH],
    "samples_in_areas": [*_KEPT, SPATIAL, OF_FLEET, *OF_GROWTH, OF_SEXES, CATCH_RATE],
    "compressed_tails": [LENGTHS, BY_SEX, fleet(lengths={"by_sex": True}), *TAILS],
}
