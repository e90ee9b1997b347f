"""Which file of a Lowestoft folder holds what."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from mse.base.errors import InputError
from mse.importers.lowestoft_files import kind_of, read_index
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


@dataclass
class Contents:
    folder: Path
    roles: dict[str, Path] = field(default_factory=dict)
    surveys: list[Path] = field(default_factory=list)
    unused: list[Path] = field(default_factory=list)
    """Data files whose part is unknown."""
    others: list[Path] = field(default_factory=list)


def find_contents(path: Path) -> Contents:
    """Sort out a folder. Given an index file or a file of catch numbers, only the files that go with it."""
    folder = path if path.is_dir() else path.parent
    kinds = {file: kind_of(file) for file in files_in(folder)}
    indices = [file for file in kinds if kinds[file][0] == "index" and (path.is_dir() or file == path)]
    chosen = _listed(indices[0], kinds, path.is_dir()) if len(indices) == 1 else _with_prefix(path, kinds)
    kinds |= {file: kind_of(file) for file in chosen if file not in kinds}
    contents = Contents(folder, others=[file for file in kinds if file not in chosen and file not in indices])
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
    _assign_by_code(contents, kinds, trusted=len(indices) == 1)
    _separate_landings(contents.roles, kinds)
    return contents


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
    return bool(kind or _named_role(file, kind)[0])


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
    if not role:
        return list(kinds)
    named = {file: _named_role(file, kinds[file][0]) for file in kinds}
    return [file for file, (role, start) in named.items() if (start == prefix if role else start.startswith(prefix))]


def _listed(index: Path, kinds: dict[Path, tuple[str, int | None]], all_surveys: bool) -> list[Path]:
    """The files that an index lists, and the survey files beside it, which an index often leaves out."""
    listed = []
    for line, name in read_index(index):
        beside = resolve(index.parent, re.split(r"[/\\]", name)[-1])
        file = next((file for file in (beside, resolve(index.parent, name)) if _is_file(file)), None)
        if file is None:
            raise line.error(f"found {name!r:.80}, expected the name of a file beside this index")
        listed.append(file)
    prefix = next((start for file in listed for role, start in [_named_role(file, "data")] if role), "")
    surveys = [file for file in kinds if kinds[file][0] == "surveys" or _named_role(file, "")[0] == "surveys"]
    if not all_surveys and len(surveys) > 1:
        surveys = [file for file in surveys if _named_role(file, "surveys")[1].startswith(prefix)]
    return list(dict.fromkeys(listed + surveys))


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
