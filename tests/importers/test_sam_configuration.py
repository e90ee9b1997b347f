"""Each key of SAM's model.cfg becomes the parameters that it means, or is refused with its name and line."""

import random
import re
import tomllib

import numpy as np
import pytest

import mse
from mse.base.errors import InputError
from mse.estimation.methods import build_method
from mse.importers import convert
from tests.importers import sam_files
from tests.importers.foreign_files import STOCK, lowestoft_file, rows
from tests.importers.sam_files import NONE, folder
from tests.importers.test_import import command, notes_of, system_of
from tests.importers.test_import_damage import damaged

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
CATCH = "fleets.fishery.catch_at_age"
TRAWL = "surveys.Q3_trawl"
SCALED = {"noScaledYears": "2", "keyScaledYears": "2005 2006", "keyParScaledYA": "0 0 1 1 1\n-1 -1 1 1 1"}


def written(path):
    return tomllib.loads(convert.convert(path).files()["assessment.toml"])


def parameters_of(imported):
    estimator = mse.load(imported / "assessment.toml").assessment()
    return set(build_method(estimator.system, estimator.settings).starting_values(estimator.system.observed))


def line_of(files, key, row=0):
    return files["model.cfg"].split("\n").index(f"${key}") + 3 + row


def test_each_key_is_one_parameter(imported):
    assert parameters_of(imported(folder())) == {
        *("fleets.fishery.f_walk.sd[1]", "fleets.fishery.f_walk.sd[2]", "fleets.fishery.f_walk.rho"),
        *("recruitment.step_sd", "population.survival_sd", f"{CATCH}.sd[1]", f"{CATCH}.sd[2]"),
        *(f"{TRAWL}.catchability[1]", f"{TRAWL}.catchability[2]", f"{TRAWL}.index.sd"),
        *("surveys.Larvae.catchability", "surveys.Larvae.index.sd"),
    }


@pytest.mark.parametrize(
    ("changes", "more"),
    [
        ({"corFlag": "0"}, -1),
        ({"corFlag": "4"}, -1),
        ({"keyLogFsta": f"-1 0 0 0 0\n{NONE}\n{NONE}", "keyVarObs": "-1 0 0 0 0\n1 1 1 1 -1\n2 -1 -1 -1 -1"}, -3),
        ({"keyLogFsta": f"0 -1 1 1 2\n{NONE}\n{NONE}"}, 0),
        ({"keyVarF": f"0 0 0 1 1\n{NONE}\n{NONE}"}, -1),
        ({"keyVarLogN": "0 0 1 1 2"}, 1),
        ({"keyVarObs": "0 0 0 0 0\n0 0 1 1 -1\n1 -1 -1 -1 -1"}, -2),
        ({"keyLogFpar": f"{NONE}\n0 1 -1 -1 -1\n{NONE}"}, -1),
        ({"keyQpow": f"{NONE}\n0 0 -1 1 -1\n2 -1 -1 -1 -1"}, 3),
        ({"keyQpow": f"{NONE}\n0 -1 -1 -1 -1\n0 -1 -1 -1 -1"}, 1),
        ({"obsCorStruct": "AR AR AR", "keyCorObs": "0 0 1 1\n1 2 2 -1\n-1 -1 -1 -1"}, 3),
        ({"obsCorStruct": "ID AR ID", "keyCorObs": "NA NA NA NA\n-1 -1 -1 -1\n-1 -1 -1 -1"}, 0),
        ({"obsCorStruct": "ID US ID"}, 6),
        ({"predVarObsLink": "-1 0 0 0 0\n1 1 0 0 NA\nNA NA NA NA NA"}, 2),
        (SCALED, 2),
        ({"stockRecruitmentModelCode": "3"}, 1),
        *(({"stockRecruitmentModelCode": code, "logNMeanAssumption": "1 1"}, 2) for code in ("1", "2", "61")),
        *(({"keyBiomassTreat": f"-1 -1 {code}"}, 0) for code in (2, 5, 6)),
    ],
    ids=str,
)
def test_we_estimate_as_many_parameters_as_sam(imported, changes, more):
    assert len(parameters_of(imported(folder(**changes)))) == 12 + more


def test_keys_become_settings(write):
    toml = written(write(folder(**SCALED, maxAgePlusGroup="1 1 0", keyVarLogN="0 0 1 1 1", corFlag="4")))
    assessment = toml["assessment"]
    assert toml["population"]["f_ages"] == [3, 4]
    assert toml["fleets"]["fishery"]["f_walk"] == {"groups": [[3, 4, 5]], "correlation": "equal"}
    assert toml["surveys"]["Q3_trawl"]["index"]["plus_group"] == 4
    assert "selected_ages" not in toml["surveys"]["Q3_trawl"]
    assert toml["surveys"]["Larvae"]["at_spawning"]
    assert assessment["age_groups"][f"{CATCH}.scale"] == [[1, 2], [3, 4, 5]]
    assert assessment["shared"] == [
        ["recruitment.step_sd", "population.survival_sd[2]"],
        [f"{CATCH}.scale[2005,3]", f"{CATCH}.scale[2006,3]"],
    ]
    assert assessment["parameters"] == {
        "fleets.fishery.f_walk.rho": {"estimate": False, "start": 0.99},
        f"{CATCH}.scale[2006,1]": {"estimate": False, "start": 1},
    }


def test_a_configured_stock_is_found(imported):
    fit = mse.fit(imported(folder()) / "assessment.toml")
    assert fit.attrs["status"] == "converged"
    np.testing.assert_allclose(fit.ssb, STOCK.ssb, rtol=0.2)


def test_without_a_configuration_the_model_is_sams_default(write):
    default = {
        "keyLogFsta": f"0 1 2 3 3\n{NONE}\n{NONE}",
        "corFlag": "2",
        "keyLogFpar": f"{NONE}\n0 1 2 2 -1\n3 -1 -1 -1 -1",
        "keyVarF": f"0 0 0 0 0\n{NONE}\n{NONE}",
        "keyVarObs": "0 0 0 0 0\n1 1 1 1 -1\n2 -1 -1 -1 -1",
        "fbarRange": "3 5",  # The last age has over a quarter of the summed log numbers times weights.
    }
    expected = written(write(folder(**default)))
    assert written(write(folder() | {"model.cfg": None})) == expected
    assert written(write(folder(**dict.fromkeys(sam_files.KEYS.keys() - {"minAge"})))) == expected


@pytest.mark.parametrize(
    "text",
    [
        sam_files.saved(**SCALED, maxAgePlusGroup="1", fracMixF=None, predVarObsLink=None, stockWeightModel=None),
        sam_files.saved(**SCALED, keyLogFmu=f"{NONE}\n{NONE}\n{NONE}", seasonTimes="0 1", seasonFirstYear="-Inf"),
        sam_files.saved(**SCALED).replace(" ", "\t").replace("\n# A remark\n1\t", " 1 # the youngest"),
        sam_files.printed(**SCALED),
        sam_files.admb(**SCALED),
        sam_files.admb(**SCALED).replace("1\n# A remark\n5\n", "1 5\n", 1),
    ],
    ids=["of 2017", "of a later branch", "typed", "printed by R", "ADMB", "FLSAM"],
)
def test_layouts(write, text):
    assert written(write(folder() | {"model.cfg": text})) == written(write(folder(**SCALED)))


def test_the_first_admb_layout_has_independent_f(write):
    text = sam_files.admb(has_flag=False)
    assert written(write(folder() | {"model.cfg": text})) == written(write(folder(corFlag="0")))


def test_where_the_configuration_may_lie(write):
    files = folder()
    expected = written(write(files))
    renamed = files | {"model.cfg": None, "conf.cfg": files["model.cfg"]}
    assert written(write(renamed)) == expected
    both = write(renamed | {"trial.cfg": sam_files.saved(corFlag="0")})
    assert written(both / "conf.cfg") == expected
    with pytest.raises(InputError, match=r"conf\.cfg and trial\.cfg; name the one"):
        convert.convert(both)
    data = write(files)
    data = data.rename(data.with_name("data"))
    (data.parent / "conf").mkdir()
    moved = (data / "model.cfg").rename(data.parent / "conf" / "model.cfg")
    assert written(data) == written(moved) == expected


def test_all_that_we_lack_is_named_at_once(write):
    lacks = {
        "maxAgePlusGroup": ("0 0 0 0", "no plus group"),
        "corFlag": ("3", "separable F"),
        "stockRecruitmentModelCode": ("66", "66: this stock-recruit curve"),
        "keyBiomassTreat": ("-1 -1 3 -1", "an index of catch"),
        "obsLikelihoodFlag": ("ALN LN LN LN", "additive logistic"),
        "fracMixF": ("0.05", "heavy tails"),
        "stockWeightModel": ("1", "a model for stock weights"),
        "matureModel": ("2", "a model for maturity"),
        "keyXtraSd": ("2 2005 1 0", "extra variance"),
        "initState": ("1", "first year"),
        "logNMeanAssumption": ("0 2", "the mode"),
    }
    tags = {key: f"{sam_files.KEYS[key]}\n{NONE}" for key in ("keyLogFsta", "keyLogFpar", "keyVarObs")}
    files = folder(**tags, **{key: text for key, (text, _) in lacks.items()}, keyQpow=None, keyQpwo="0")
    with pytest.raises(InputError) as refusal:
        convert.convert(write(files))
    for key, (_, what) in lacks.items():
        assert re.search(f"line {line_of(files, key)}: {key}.*{what}", str(refusal.value))
    assert re.search(f"line {line_of(files, 'keyVarObs', 3)}: .*fleet 4 .* tags", str(refusal.value))
    assert "keyQpwo: an unknown key (is it keyQpow?)" in str(refusal.value)


@pytest.mark.parametrize(
    ("changes", "what"),
    [
        ({"corFlag": "2", "keyLogFsta": f"1 0 2 2 2\n{NONE}\n{NONE}"}, "not in the order of age"),
        ({"predVarObsLink": f"{NONE}\n0 0 -1 -1 NA\n{NONE}"}, "with and without this link"),
        ({"stockRecruitmentModelCode": "3", "constRecBreaks": "2010"}, "between periods"),
        ({"logNMeanAssumption": "1 0"}, "random walk in the mean"),
    ],
)
def test_combinations_that_we_lack(write, changes, what):
    with pytest.raises(InputError, match=what):
        convert.convert(write(folder(**changes)))


@pytest.mark.parametrize(
    ("key", "text", "row", "others"),
    [
        ("minAge", "0", 0, {}),
        ("maxAge", "6", 0, {}),
        ("maxAgePlusGroup", "1 0", 0, {}),
        ("keyLogFsta", f"0 1 2 2 2\n{NONE}", 0, {}),
        ("keyLogFsta", f"0 1 3 3 3\n{NONE}\n{NONE}", 0, {}),
        ("keyLogFsta", f"0 1 2 2 2\n3 3 3 3 3\n{NONE}", 0, {}),
        ("keyLogFpar", f"{NONE}\n0 1 1 1\n2 -1 -1 -1 -1", 1, {}),
        ("keyLogFpar", f"{NONE}\n0 1 1 1 3\n2 -1 -1 -1 -1", 1, {}),
        ("keyLogFpar", f"{NONE}\n0 1 1 1.5 -1\n2 -1 -1 -1 -1", 1, {}),
        ("keyVarF", f"0 -1 1 1 1\n{NONE}\n{NONE}", 0, {}),
        ("keyVarLogN", "0 1 1 1", 0, {}),
        ("keyVarLogN", "0 1 1 l 1", 0, {}),
        ("keyVarObs", "0 1 1 1 1\n3 -1 -1 -1 -1\n2 2 2 2 -1", 1, {}),
        ("obsCorStruct", "ID ID", 0, {}),
        ("obsCorStruct", "ID AR1 ID", 0, {}),
        ("keyCorObs", sam_files.KEYS["keyCorObs"], 1, {"obsCorStruct": "ID AR ID"}),
        ("keyScaledYears", "2005 2030", 0, SCALED),
        ("keyParScaledYA", "0 0 0 0 0", 0, SCALED),
        ("fbarRange", "3 6", 0, {}),
        ("keyBiomassTreat", "-1 -1 -1", 0, {}),
    ],
)
def test_a_configuration_of_other_data_exits_2_with_key_and_line(write, tmp_path, capsys, key, text, row, others):
    files = folder(**others | {key: text})
    assert command(write(files), "-o", tmp_path / "out") == 2
    assert re.search(rf"model\.cfg: line {line_of(files, key, row)}: .*{key}", capsys.readouterr().err)
    assert not (tmp_path / "out").exists()


def test_a_damaged_configuration_is_refused_or_makes_a_model(write):
    rng = random.Random(5)
    source = write(folder())
    made = set()
    for trial in range(80):
        sample = (sam_files.saved, sam_files.saved, sam_files.printed, sam_files.admb)[trial % 4](**SCALED)
        (source / "model.cfg").write_text(damaged(sample, rng), encoding="utf-8")
        try:
            files = convert.convert(source).files()
        except InputError as error:
            assert error.file.endswith("model.cfg") and error.place.startswith("line "), error
            continue
        if files["assessment.toml"] not in made:
            made.add(files["assessment.toml"])
            convert.save(files, source.parent / str(trial))
            assert parameters_of(source.parent / str(trial))
    assert len(made) > 2


def test_surveys_add_years_and_ages_as_far_as_the_biology_reaches(imported):
    files = folder() | {"model.cfg": None, "cn.dat": lowestoft_file(2, 1, STOCK.catch[4:18, 1:], (2005, 2018), (2, 5))}
    system = system_of(imported(files | {"cw.dat": lowestoft_file(3, 1, STOCK.weight[4:18, 1:], (2005, 2018), (2, 5))}))
    assert (system.model.axes.years[[0, -1]].tolist(), system.model.axes.ages[0]) == ([2001, 2020], 1)
    assert system.model.fleets[0].f_walk.groups.tolist() == [-1, 0, 1, 2, 2]
    short = imported(files | {"nm.dat": lowestoft_file(5, 2, [STOCK.m[1:]], (2004, 2018), (2, 5))})
    axes = system_of(short).model.axes
    assert (axes.years[[0, -1]].tolist(), axes.ages[0]) == ([2004, 2019], 2)
    assert "Q3 trawl: ages below 2" in notes_of(short)


def test_zeros_are_missing_and_never_a_closure(imported):
    catch = STOCK.catch.copy()
    catch[5] = 0
    catch[7, 2] = -1
    files = folder() | {"cn.dat": lowestoft_file(2, 1, catch)}
    with pytest.warns(UserWarning, match="missing year 2006"):
        assert mse.fit(imported(files) / "assessment.toml").f.sel(year=2006) > 0.1
    linked = folder(predVarObsLink=f"0 0 0 0 0\n1 1 1 1 NA\n{NONE}")["model.cfg"]
    data = system_of(imported(files | {"model.cfg": linked})).observed
    assert data.catch_at_age["fishery"][0, 7, 2] == data.index_at_age["Q3_trawl"][0, 5, 1] == 0
    assert np.isnan(data.index_at_age["Q3_trawl"][0, :2]).all()


@pytest.mark.parametrize("is_configured", [False, True])
def test_catch_by_fleet(imported, is_configured):
    share = 0.3 * np.random.default_rng(1).lognormal(0, 0.1, STOCK.catch.shape)
    two = {key: f"{NONE}\n{sam_files.KEYS[key]}" for key in ("keyLogFpar", "keyQpow")}
    two |= {"keyLogFsta": f"0 1 2 2 2\n3 4 5 5 5\n{NONE}\n{NONE}", "keyVarF": f"0 0 0 0 0\n0 0 0 0 0\n{NONE}\n{NONE}"}
    two |= {"keyVarObs": f"4 4 4 4 4\n{sam_files.KEYS['keyVarObs']}", "corFlag": "1 2", "keyBiomassTreat": "-1 -1 -1 0"}
    files = folder(**two, maxAgePlusGroup="1", obsCorStruct=None, obsLikelihoodFlag=None)
    files |= {} if is_configured else {"model.cfg": None, "cn.dat": None}
    for label, part in (("9", share), ("10", 1 - share)):
        files[f"cn_{label}.dat"] = lowestoft_file(2, 1, part * STOCK.catch)
        files[f"cw_{label}.dat"] = files["cw.dat"]
    made = imported(files)
    fit = mse.fit(made / "assessment.toml")
    assert (fit.attrs["status"], fit.fleet.values.tolist()) == ("converged", ["9", "10"])
    np.testing.assert_allclose(fit.ssb, STOCK.ssb, rtol=0.25)
    cube = mse.run(mse.load(made / "mse.toml", set={"run.future_years": 2}), None, replicates=1, progress=False)
    assert not cube.failed.any() and (cube.fit_status.sel(procedure="ramp") == 0).all()


def test_bounds_on_catch_set_its_level(imported):
    total = (STOCK.catch * STOCK.weight).sum(axis=1)
    bounds = f"Bounds\n1 2\n2001 2020\n1 5\n6\n{rows(np.outer(total, [1.9, 2.1]))}"
    fit = mse.fit(imported(folder() | {"ct.dat": bounds}) / "assessment.toml")
    assert fit.attrs["status"] == "converged"
    np.testing.assert_allclose(fit.ssb, 2 * STOCK.ssb, rtol=0.2)
    with pytest.raises(InputError, match=r"ct\.dat: line 24: the file ends"):
        imported(folder() | {"ct.dat": bounds.rsplit("\n", 2)[0]})


def test_a_short_file_that_no_model_reads_is_only_noted(imported):
    assert "ct.dat is left out" in notes_of(imported(folder() | {"ct.dat": lowestoft_file(24, 5, [[1], [2]])}))
