"""A scenario's Python files: what can be told of one without running it, and running it."""

import ast
import hashlib
import inspect
import re
import symtable
import sys
import types
from inspect import Parameter

from mse.base.errors import InputError, unknown
from mse.estimation.user_code import language_of

_WAYS_TO_MAKE_NAMES = {"exec", "globals", "locals", "setattr", "vars"}


def split_name(name: str) -> tuple[str, str]:
    """The file and the function of ``file.py:function`` or ``file.R:function``."""
    file, _, function = name.rpartition(":")
    if language_of(name) == "r":
        if not file.lower().endswith(".r") or not re.fullmatch(r"[\w.]+", function):
            raise InputError(f'found {name!r}, expected a function named as "file.R:function"')
    elif not file.lower().endswith(".py") or not function.isidentifier():
        raise InputError(f'found {name!r}, expected a function named as "file.py:function"')
    return file, function


def declared_signature(file: str, source: str, function: str) -> inspect.Signature | None:
    """Refuse bad syntax or an absent function. None if only running the file would show the function's arguments."""
    try:
        tree = ast.parse(source, file)
        top_names = symtable.symtable(source, file, "exec").get_identifiers()
    except SyntaxError as error:
        raise InputError(
            f"not valid Python ({type(error).__name__}): {error.msg}", f"line {error.lineno}", file
        ) from None
    except (RecursionError, MemoryError):
        raise InputError("not valid Python: its expressions are nested too deeply", file=file) from None
    definitions = [node for node in tree.body if isinstance(node, ast.FunctionDef)]
    mentioned = [name for node in ast.walk(tree) for name in _names_bound_or_used(node)]
    if "*" in mentioned or _WAYS_TO_MAKE_NAMES.intersection(mentioned):
        return None
    if function not in top_names:
        raise InputError(unknown("function", function, [node.name for node in definitions]), file=file)
    plain = [node for node in definitions if node.name == function and not node.decorator_list]
    return _signature(plain[0].args) if plain and mentioned.count(function) == 1 else None


def _names_bound_or_used(node: ast.AST) -> list[str]:
    if isinstance(node, ast.Name):
        return [node.id]
    if isinstance(node, ast.alias):
        return [node.asname or node.name]
    return [node.name] if isinstance(node, ast.FunctionDef | ast.ClassDef) else []


class _AsWritten(str):
    """A default value that a message shows as its source has it."""

    __repr__ = str.__str__


def _signature(arguments: ast.arguments) -> inspect.Signature:
    positional = [*arguments.posonlyargs, *arguments.args]
    defaults = dict(zip(reversed(positional), reversed(arguments.defaults), strict=False))
    defaults |= {name: value for name, value in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True) if value}
    by_kind: dict[inspect._ParameterKind, list[ast.arg]] = {
        Parameter.POSITIONAL_ONLY: arguments.posonlyargs,
        Parameter.POSITIONAL_OR_KEYWORD: arguments.args,
        Parameter.VAR_POSITIONAL: [arguments.vararg] if arguments.vararg else [],
        Parameter.KEYWORD_ONLY: arguments.kwonlyargs,
        Parameter.VAR_KEYWORD: [arguments.kwarg] if arguments.kwarg else [],
    }
    parameters = []
    for kind, names in by_kind.items():
        for name in names:
            default = _AsWritten(ast.unparse(defaults[name])) if name in defaults else Parameter.empty
            parameters.append(Parameter(name.arg, kind, default=default))
    return inspect.Signature(parameters)


def run_file(file: str, source: str) -> types.ModuleType:
    """The one place where a scenario's own code starts."""
    name = f"_mse_user_{hashlib.sha256(source.encode()).hexdigest()[:16]}"
    module = types.ModuleType(name)
    sys.modules[name] = module  # where dataclasses and pickle look for it
    try:
        exec(compile(source, file, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        raise InputError(f"running it raised {type(error).__name__}: {error}", file=file) from None
    return module
