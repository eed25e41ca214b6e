"""Write the manual's pages on Python and on the case keys, from the docstrings in the source."""

import ast
import functools
import inspect
import itertools
import re
import textwrap
from pathlib import Path

import msgspec

import petscflow as pf
from petscflow.case import tables

REFERENCE = Path(__file__).resolve().parents[1] / "docs/reference"
NOTICE = "<!-- scripts/reference.py writes this page from the source. -->"
NAMES = (
    "run equilibrium branch sensitivity fit run_ensemble Case Flow metric load load_branch load_ensemble "
    "distance plot animate report export Result Step Branch Fit Ensemble Metric InputError OutputError "
    "UnusedOptionWarning"
)
PYTHON = """# Python

These names, with `__version__`, are the public interface, and later releases will keep them working.
Everything else, including every submodule, is private. Importing `petscflow` starts neither MPI nor PETSc nor
matplotlib. `help()` gives the same text as this page, with the types and an example. An argument that is not
explained again is as for the first function that has it. Any function raises `InputError` for bad input,
and `OutputError` if results cannot be written.
"""
CASES = """# Case keys

A case has the tables below. [Running](running.md) says how to write and change one, and [Metrics](metrics.md)
and [Initial curves](curves.md) list the names that the keys take.
"""
PETSC = '## [petsc]\n\n[PETSc\'s options](solvers.md) without the dash. A flag takes `true` or `""`.\n'
BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


def one_line(text):
    return " ".join(text.split())


def sections(thing):
    """Its docstring's text under each heading, and under "" before the first."""
    first, *rest = re.split(r"^(\w+):\n", inspect.getdoc(thing), flags=re.MULTILINE)
    return {"": first.strip()} | {
        name: textwrap.dedent(text) for name, text in zip(rest[::2], rest[1::2], strict=True)
    }


def items(text):
    return [
        (name, one_line(words)) for name, words in re.findall(r"^(\w+): (.*(?:\n .*)*)", text, re.MULTILINE)
    ]


def call(name, function):
    """Without the types, which `help` and an editor show."""
    signature = inspect.signature(function)
    bare = [one.replace(annotation=one.empty) for one in signature.parameters.values() if one.name != "self"]
    return name + str(signature.replace(parameters=bare, return_annotation=signature.empty))


def members(cls):
    for name, member in vars(cls).items():
        if name.startswith("_"):
            continue
        if isinstance(member, property | functools.cached_property):
            yield name, one_line(member.__doc__)
        elif inspect.isfunction(member) or isinstance(member, classmethod):
            yield call(name, getattr(cls, name)), one_line(member.__doc__)


def listed(rows):
    return "\n".join(f"- `{name}`: {words}" for name, words in rows)


def entry(name, explained):
    thing = getattr(pf, name)
    parts = sections(thing)
    yield f"## {name}"
    if "Args" in parts:
        yield "```text\n" + textwrap.fill(call(name, thing), 90, subsequent_indent="    ") + "\n```"
    yield parts[""]
    if arguments := [item for item in items(parts.get("Args", "")) if item not in explained]:
        explained.update(arguments)
        yield listed(arguments)
    if "Returns" in parts:
        yield f"**Gives:** {one_line(parts['Returns'])}"
    if inspect.isclass(thing) and (rows := [*items(parts.get("Attributes", "")), *members(thing)]):
        yield listed(rows)


def python_page():
    explained = set()
    return (
        "\n\n".join(
            [PYTHON + "\n" + NOTICE, *(part for name in NAMES.split() for part in entry(name, explained))]
        )
        + "\n"
    )


def key_texts(struct):
    """The strings that stand after its fields."""
    [definition] = ast.parse(inspect.getsource(struct)).body
    return {
        field.target.id: one_line(text.value.value)
        for field, text in itertools.pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr)
    }


def alternatives(field):
    return getattr(field.type, "types", [field.type])


def key_row(field, text):
    limits = {
        word: getattr(kind, bound)
        for kind in alternatives(field)
        for bound, word in BOUNDS.items()
        if getattr(kind, bound, None) is not None
    }
    facts = (
        [f"{word} {value:{',' if isinstance(value, int) else 'g'}}" for word, value in limits.items()]
        if limits.keys() & {"below", "at most"}
        else []
    )
    if type(field.default) in (int, float, str):
        facts.append(
            f"{field.default if isinstance(field.default, str) else format(field.default, 'g')} by default"
        )
    return field.encode_name, text + (f" It is {', '.join(facts)}." if facts else "")


def key_sections(path, struct):
    """That of this table, and then those of the tables in it."""
    texts, inner = key_texts(struct.cls), {}
    for field in struct.fields:
        for kind in alternatives(field):
            name = f"{path[0]}.{field.name}" if path else field.name
            if isinstance(kind, msgspec.inspect.DictType):
                kind, name = kind.value_type, f"{name}.NAME"
            if isinstance(kind, msgspec.inspect.StructType):
                inner.setdefault(kind.cls, (kind, []))[1].append(name)
    if path:
        yield "## " + " and ".join(f"[{name}]" for name in path)
        yield one_line(struct.cls.__doc__)
        yield listed([key_row(field, texts[field.name]) for field in struct.fields if field.name in texts])
    for kind, paths in inner.values():
        yield from key_sections(paths, kind)


def cases_page():
    return "\n\n".join(
        [CASES + "\n" + NOTICE, *key_sections([], msgspec.inspect.type_info(tables.Tables)), PETSC]
    )


PAGES = {"api.md": python_page, "cases.md": cases_page}

if __name__ == "__main__":
    for name, page in PAGES.items():
        (REFERENCE / name).write_text(page(), encoding="utf-8")
