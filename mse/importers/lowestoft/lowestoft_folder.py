"""Which file of a Lowestoft folder holds what."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from mse.base.errors import InputError
from mse.importers.lines import read_short_file
from mse.importers.lowestoft.lowestoft_files import kind_of, read_index
from mse.scenario.tables.text import resolve


class Role(NamedTuple):
    what: str
    names: str
    """How SAM, the Lowestoft suite and FLR end the file's name."""
    codes: tuple[int, ...] = ()
    """The second number on line 2. Many files have a wrong one, so it counts only where the name says nothing."""


ROLES = {
    "cn": Role("catch numbers", "cn canum catch_n", (25, 2)),
    "cw": Role("catch weights", "cw weca catch_wt", (26, 3)),
    "sw": Role("stock weights", "sw west stock_wt", (4,)),
    "nm": Role("natural mortality", "nm natmor", (5,)),
    "mo": Role("maturity", "mo matprop mat", (6,)),
    "pf": Role("the share of F before spawning", "pf fprop propf", (7,)),
    "pm": Role("the share of M before spawning", "pm mprop propm", (8,)),
    "lf": Role("the landed fraction", "lf"),
    "ln": Role("landed numbers", "ln lanum landings_n", (2,)),
    "lw": Role("landed weights", "lw weland landings_wt", (3,)),
    "dn": Role("discarded numbers", "dn disnum discards_n", (22,)),
    "dw": Role("discarded weights", "dw wedis discards_wt", (23,)),
    "ct": Role("total catch", "ct caton", (24,)),
    "la": Role("total landings", "la laton", (1,)),
    "fec": Role("fecundity", "fec"),
    "female": Role("the proportion female", "propfemale"),
    "surveys": Role("surveys", "survey surveys fleet fleets tun tuning ef"),
}
_SUFFIXES = ("", ".dat", ".txt", ".prn", ".low", ".vpa")
_BY_FLEET = {name: role for role in ("cn", "cw", "lf", "lw", "dw", "pf") for name in ROLES[role].names.split()[:2]}
"""Roles, by the names that may go on with a label."""
_LABELLED = re.compile(rf"(?P<prefix>(?:.*[-_.])?)(?P<kind>{'|'.join(_BY_FLEET)})[-_.](?P<label>.+)", re.IGNORECASE)
_FLEET_LABEL = re.compile(r"(f|fl|fleet)?[-_]?(\d{1,3}|0\d{4}|[a-z])", re.IGNORECASE)
"""No version of the catch is called so."""
_TOTALS = ("all", "sum", "tot", "total")


@dataclass
class Contents:
    folder: Path
    roles: dict[str, Path] = field(default_factory=dict)
    fleets: dict[str, dict[str, Path]] = field(default_factory=dict)
    """Where the catch is by fleet: each one's files, by role."""
    surveys: list[Path] = field(default_factory=list)
    unused: list[Path] = field(default_factory=list)
    """Data files whose part is unknown."""
    others: list[Path] = field(default_factory=list)
    absent: list[str] = field(default_factory=list)
    """Listed in the folder's index."""


def find_configuration(path: Path) -> tuple[Path, Path | None]:
    """The data and SAM's configuration, given either. It lies beside them, or in `conf` beside their folder `data`."""
    folder = path if path.is_dir() else path.parent
    if not path.is_dir() and path.suffix.lower() == ".cfg":
        data = folder.resolve().parent / "data"
        return data if folder.resolve().name == "conf" and data.is_dir() else folder, path
    found = [file for file in files_in(folder) if file.suffix.lower() == ".cfg"]
    named = [file for file in found if file.name.lower() == "model.cfg"]
    found = named or [file for file in found if "$keyLogFsta" in "".join(read_short_file(file))]
    if len(found) > 1:
        names = " and ".join(file.name for file in found)
        raise InputError(f"found SAM's configuration in {names}; name the one to import", file=str(folder))
    apart = folder.resolve().parent / "conf" / "model.cfg"
    if not found and folder.resolve().name == "data" and _is_file(apart):
        return path, apart
    return path, next(iter(found), None)


def find_contents(path: Path, fleets: int = 0) -> Contents:
    """Sort out a folder. Given an index file or a file of catch numbers, only the files that go with it.

    `fleets` is how many have catch, if a configuration says.
    """
    folder = path if path.is_dir() else path.parent
    kinds = {file: kind_of(file) for file in files_in(folder)}
    indices = [file for file in kinds if kinds[file][0] == "index" and (path.is_dir() or file == path)]
    chosen, absent = _listed(indices[0], kinds, path.is_dir()) if len(indices) == 1 else (_with_prefix(path, kinds), [])
    kinds |= {file: kind_of(file) for file in chosen if file not in kinds}
    contents = Contents(folder, others=[file for file in kinds if file not in chosen and file not in indices])
    contents.absent = absent
    claims: dict[str, list[Path]] = {}
    for file in chosen:
        role = _named_role(file, kinds[file][0])[0]
        if kinds[file][0] == "surveys" or (role == "surveys" and kinds[file][0] != "data"):
            contents.surveys.append(file)
        elif role and role != "surveys":
            claims.setdefault(role, []).append(file)
        else:
            (contents.unused if kinds[file][0] == "data" else contents.others).append(file)
    for role, files in claims.items():
        if len(files) > 1:
            names = " and ".join(file.name for file in files)
            problem = f"found {ROLES[role].what} in {names}; keep one, or import one stock's index or catch file"
            raise InputError(problem, file=str(folder))
        contents.roles[role] = files[0]
    if fleets > 1 or (not fleets and not contents.roles.keys() & {"cn", "ln"}):
        _assign_fleets(contents, needs_weights=not fleets)
    if not contents.fleets and path in contents.unused:
        _take_named_catch(contents, path)
    _assign_by_code(contents, kinds, trusted=len(indices) == 1)
    _separate_landings(contents.roles, kinds)
    return contents


def _assign_fleets(contents: Contents, needs_weights: bool) -> None:
    """Files such as cn_A.dat and cw_A.dat, in the order of their names."""
    fleets = {label: files for label, files in _labelled(contents.unused).items() if label.lower() not in _TOTALS}
    are_fleets = all("cw" in files or _FLEET_LABEL.fullmatch(label) for label, files in fleets.items())
    if len(fleets) > 1 and (are_fleets or not needs_weights):
        contents.fleets = dict(sorted(fleets.items(), key=lambda item: _natural(item[0])))
        taken = [file for files in fleets.values() for file in files.values()]
        contents.unused = [file for file in contents.unused if file not in taken]
        contents.others += [contents.roles.pop(role) for role in ("cn", "ct", "la") if role in contents.roles]
        for files in contents.fleets.values():
            if "pf" in files:  # The model has one share of F before spawning.
                if "pf" in contents.roles:
                    contents.others.append(files["pf"])
                contents.roles.setdefault("pf", files.pop("pf"))


def _take_named_catch(contents: Contents, path: Path) -> None:
    """One version of the catch, such as cn_revised.dat, with its weights if it has its own."""
    for files in _labelled(contents.unused).values():
        if files["cn"] == path:
            contents.unused = [file for file in contents.unused if file not in files.values()]
            contents.others += [contents.roles[role] for role in files if role in contents.roles]
            contents.roles |= files


def _labelled(files: list[Path]) -> dict[str, dict[str, Path]]:
    """The files of catch numbers whose names go on with a label, and those that go with them, by label and role."""
    found: dict[str, dict[str, Path]] = {}
    for file in files:
        if match := _LABELLED.fullmatch(file.stem):
            found.setdefault(match["label"], {})[_BY_FLEET[match["kind"].lower()]] = file
    return {label: roles for label, roles in found.items() if "cn" in roles}


def _natural(label: str) -> str:
    """So that 2 sorts before 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(9), label.lower())


def _separate_landings(roles: dict[str, Path], kinds: dict[Path, tuple[str, int | None]]) -> None:
    """Beside discards of type 22, "catch" numbers and weights of types 2 and 3 are landings, as FLR reads them."""
    codes = {role: kinds[file][1] for role, file in roles.items()}
    if (codes.get("cn"), codes.get("dn")) == (2, 22) and "ln" not in roles:
        roles["ln"] = roles.pop("cn")
        if codes.get("cw") == 3 and "lw" not in roles:
            roles["lw"] = roles.pop("cw")


def files_in(folder: Path) -> list[Path]:
    try:
        return sorted(file for file in folder.iterdir() if file.is_file() and not file.name.startswith((".", "~")))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=str(folder)) from None


def is_lowestoft(file: Path) -> bool:
    kind = kind_of(file)[0]
    return bool(kind or file.suffix.lower() == ".cfg" or _named_role(file, kind)[0])


def _named_role(file: Path, kind: str) -> tuple[str | None, str]:
    """The role that a name ends in, and the prefix before it. "CODCN.DAT" counts only if it looks like data."""
    name = file.stem if file.suffix.lower() in _SUFFIXES else file.name
    name = re.sub(r"[^a-z0-9]+", "_", name.lower())
    endings = sorted(((end, role) for role in ROLES for end in ROLES[role].names.split()), key=lambda e: -len(e[0]))
    for ending, role in endings:
        prefix = name.removesuffix(ending)
        stands_alone = prefix[-1:] in ("", "_") and file.suffix.lower() in _SUFFIXES
        if prefix != name and (stands_alone or kind in ("data", "surveys")):
            return role, prefix
    return None, name


def _with_prefix(path: Path, kinds: dict[Path, tuple[str, int | None]]) -> list[Path]:
    role, prefix = _named_role(path, kinds[path][0]) if path in kinds else (None, "")
    if not role and path in kinds and (match := _LABELLED.fullmatch(path.stem)):
        role, prefix = _named_role(path.with_stem(match["prefix"] + match["kind"]), "data")
    if not role:
        return list(kinds)
    named = {file: _named_role(file, kinds[file][0]) for file in kinds}
    own = [file for file, (role, start) in named.items() if (start == prefix if role else start.startswith(prefix))]
    surveys = [file for file in kinds if kinds[file][0] == "surveys"]
    is_only_stock = all(start == prefix for role, start in named.values() if role == "nm")
    return own + surveys if is_only_stock and not set(surveys) & set(own) else own


def _listed(index: Path, kinds: dict[Path, tuple[str, int | None]], whole_folder: bool) -> tuple[list[Path], list[str]]:
    """The files that an index lists and those beside it that it leaves out, and the names that are of no file."""
    listed = []
    absent = []
    for line, name in read_index(index):
        beside = resolve(index.parent, re.split(r"[/\\]", name)[-1])
        file = next((file for file in (beside, resolve(index.parent, name)) if _is_file(file)), None)
        if file is not None:
            listed.append(file)
        elif whole_folder:
            absent.append(beside.name)
        else:
            raise line.error(f"found {name!r:.80}, expected the name of a file beside this index")
    prefix = next((start for file in listed for role, start in [_named_role(file, "data")] if role), "")
    surveys = [file for file in kinds if kinds[file][0] == "surveys" or _named_role(file, "")[0] == "surveys"]
    if not whole_folder and len(surveys) > 1:
        surveys = [file for file in surveys if _named_role(file, "surveys")[1].startswith(prefix)]
    roles = {_named_role(file, "data")[0] for file in listed}
    codes = {kind_of(file)[1] for file in listed if _named_role(file, "data")[0] is None}
    lacking = [
        role for role in ("nm", "mo", "sw", "pf", "pm") if role not in roles and not codes & {*ROLES[role].codes}
    ]
    biology = [file for file in kinds for role in lacking if _named_role(file, kinds[file][0]) == (role, prefix)]
    return list(dict.fromkeys(listed + biology + surveys)), absent


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


def _assign_by_code(contents: Contents, kinds: dict[Path, tuple[str, int | None]], trusted: bool) -> None:
    codes = [code for file, (kind, code) in kinds.items() if kind == "data" and file not in contents.others]
    if not trusted and len(set(codes)) < len(codes):
        return
    for role, (_, _, role_codes) in ROLES.items():
        for code in role_codes:
            files = [file for file in contents.unused if kinds[file][1] == code]
            if role not in contents.roles and len(files) == 1:
                contents.roles[role] = files[0]
                contents.unused.remove(files[0])
