"""A model.cfg for the stock of `foreign_files`, in each of SAM's layouts."""

import numpy as np

from tests.importers import foreign_files
from tests.importers.foreign_files import STOCK, rows

NONE = "-1 -1 -1 -1 -1"
KEYS = {
    "minAge": "1",
    "maxAge": "5",
    "maxAgePlusGroup": "1 0 0",
    "keyLogFsta": f"0 1 2 2 2\n{NONE}\n{NONE}",
    "corFlag": "1",
    "keyLogFpar": f"{NONE}\n0 1 1 1 -1\n2 -1 -1 -1 -1",
    "keyQpow": f"{NONE}\n{NONE}\n{NONE}",
    "keyVarF": f"0 1 1 1 1\n{NONE}\n{NONE}",
    "keyVarLogN": "0 1 1 1 1",
    "keyVarObs": "0 1 1 1 1\n2 2 2 2 -1\n3 -1 -1 -1 -1",
    "obsCorStruct": '"ID" "ID" "ID"',
    "keyCorObs": "NA NA NA NA\nNA NA NA -1\n-1 -1 -1 -1",
    "stockRecruitmentModelCode": "0",
    "noScaledYears": "0",
    "keyScaledYears": "",
    "keyParScaledYA": "",
    "fbarRange": "3 4",
    "keyBiomassTreat": "-1 -1 0",
    "obsLikelihoodFlag": '"LN" "LN" "LN"',
    "fixVarToWeight": "0",
    "fracMixF": "0",
    "predVarObsLink": f"{NONE}\n-1 -1 -1 -1 NA\nNA NA NA NA NA",
    "stockWeightModel": "0",
    "keyStockWeightMean": "NA NA NA NA NA",
    "keyXtraSd": "",
}
SSB_INDEX = np.round(STOCK.ssb / 100 * np.random.default_rng(2).lognormal(0, 0.2, 20), 2)


def saved(**changes):
    """As `saveConf` writes it. A key that is None is left out."""
    keys = {key: text for key, text in (KEYS | changes).items() if text is not None}
    return "# Configuration saved: today\n#\n" + "".join(
        f"${key}\n# A remark\n{text} \n\n" for key, text in keys.items()
    )


def printed(**changes):
    """As R prints the list."""
    text = ""
    for key, value in (KEYS | changes).items():
        lines = value.splitlines()
        labelled = "     [,1] [,2]\n" + "\n".join(f"[{i},] {line}" for i, line in enumerate(lines, 1))
        text += f"${key}\n{labelled if len(lines) > 1 else f'[1] {value}' if value else 'numeric(0)'}\n"
        text += "Levels: ID AR US\n\n" if key == "obsCorStruct" else "\n"
    return text


def admb(has_flag=True, **changes):
    """Without names, and with parameters that count from 1."""
    keys = KEYS | {"maxAgePlusGroup": "1"} | changes
    order = "minAge maxAge maxAgePlusGroup keyLogFsta corFlag keyLogFpar keyQpow keyVarF keyVarLogN keyVarObs "
    order += "stockRecruitmentModelCode noScaledYears keyScaledYears keyParScaledYA fbarRange"
    text = ""
    for key in order.replace("corFlag", "corFlag" * has_flag).split():
        shift = key.startswith("key") and key != "keyScaledYears"
        text += "# A remark\n" + rows([int(word) + shift for word in line.split()] for line in keys[key].splitlines())
    return text + "# Checksums\n123456 123456\n"


def folder(**changes):
    """The Lowestoft files with a second survey, of SSB, and the configuration."""
    files = foreign_files.lowestoft()
    files["survey.dat"] = files["survey.dat"].replace("\n101\n", "\n102\n")
    files["survey.dat"] += f"Larvae\n2001 2020\n1 1 0.7 0.9\n-1 -1\n{rows(np.c_[np.ones(20), SSB_INDEX])}"
    return files | {"model.cfg": saved(**changes)}
