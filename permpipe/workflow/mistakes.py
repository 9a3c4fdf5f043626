"""From what pydantic finds wrong with a config to one message in the user's terms."""

import re
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from permpipe.errors import InputError, did_you_mean, suggestion
from permpipe.workflow.yaml_text import Place

# By the start of pydantic's name for the error.
_WANTED = {
    "int_": "a whole number, written in digits alone",
    "float_": "a number",
    "bool_": "true or false",
    "string_": "one name or word",
    "path_": "the path of one file",
    "list_": "a list, as in [a, b]",
    "tuple_": "a list, as in [a, b]",
    "dict_": "keys with their values, as in {name: value}",
    "model_": "keys with their values",
}
_EXAMPLES = {
    "where": "columns with the values to keep, as in {arm: [a, b]}",
    "datasets": "a name for each dataset, with its keys indented below it and no dashes",
    "analyses": "a name for each analysis, with its keys indented below it and no dashes",
}
_FILLED_IN = "members", "reference_source"  # by the workflow, and so never offered
# What other programs and our other methods call a key. The first that the model has is offered.
_SYNONYMS = (
    ("predictor", "group", "groups", "condition", "x"),
    ("subject", "strata", "paired", "pairs", "block", "blocks", "patient"),
    ("covariates", "adjust_for", "confounders", "batch"),
    ("formula", "design", "model"),
    ("permutations", "perms", "n_perm", "nperm", "n_resamples", "b"),
    ("features", "genes", "outcome", "outcomes", "response", "y"),
    ("adjust", "correction", "fdr", "p_adjust"),
    ("where", "subset", "filter"),
    ("samples", "metadata", "phenotypes", "sheet"),
)


def first_mistake(
    model: type[BaseModel], entry: Any, invalid: ValidationError
) -> tuple[Place, InputError]:
    """Its place inside `entry`, and its cause."""
    # A misspelt key explains a missing one; of a union's branches the deepest fits best.
    located = [(_inside(entry, error), error) for error in invalid.errors()]
    place, error = min(located, key=lambda x: (x[1]["type"] != "extra_forbidden", -len(x[0])))
    if isinstance(raised := error.get("ctx", {}).get("error"), InputError):
        return place, raised
    return place, InputError(_cause(model, place, error))


def _cause(model: type[BaseModel], place: Place, error: Any) -> str:
    if error["type"] == "extra_forbidden":
        return f"unknown key `{place[-1]}`. {_key_meant(model, place)}"
    if error["type"] == "missing" and isinstance(error["loc"][-1], str):
        return f"the key `{error['loc'][-1]}` is missing. Add it."
    if error["type"] in ("value_error", "assertion_error"):
        return str(error.get("ctx", {}).get("error", error["msg"]))
    given = "nothing" if error["input"] is None else f"{error['input']!r:.60}"
    if len(place) == 2 and place[0] in ("datasets", "analyses"):
        fix = "Put a space after each colon."
        if not re.search(r":\S", str(error["input"])):
            fix = f"If `{place[1]}` is a key, indent it below such a name."
        return f"`{place[0]}` holds {_EXAMPLES[str(place[0])]}, not {given}. {fix}"
    return f"this should be {_wanted(model, place, error)}, not {given}."


def _wanted(model: type[BaseModel], place: Place, error: Any) -> str:
    keys = [part for part in place if isinstance(part, str)]
    fields = _fields(model, tuple(keys[:-1]))
    own = next((fields[key] for key in reversed(keys) if key in fields), None)
    if own is not None and own.description:
        return own.description
    if len(keys) == 1 and keys[0] in _EXAMPLES:
        return _EXAMPLES[keys[0]]
    for kind, wanted in _WANTED.items():
        if error["type"].startswith(kind):
            inner = ", ".join(f"`{key}`" for key in _fields(model, place))
            return f"{wanted} ({inner})" if kind == "model_" else wanted
    if error["type"] in ("too_short", "too_long"):
        bound = "at least" if error["type"] == "too_short" else "at most"
        return f"a list of {bound} {error['ctx'].get('min_length', error['ctx'].get('max_length'))}"
    return str(error["msg"]).removeprefix("Input should be ")


def _key_meant(model: type[BaseModel], place: Place) -> str:
    key, known = str(place[-1]), _fields(model, place[:-1])
    for outer in known:
        if key in _fields(model, (*place[:-1], outer)):
            return f"It belongs under `{outer}`, as in `{outer}: {{{key}: …}}`."
    for words in _SYNONYMS:
        if key.casefold() in words and (own := [x for x in words if x in known]):
            return f"Did you mean {own[0]!r}?"
    advice = suggestion(key, [x for x in known if x not in _FILLED_IN])
    if "analyses" in known and not did_you_mean(key, known):
        return f"{advice} If it is for a dataset or an analysis, indent it below that one."
    return advice


def _inside(entry: Any, error: Any) -> Place:
    """The keys of an error's place, without the names that pydantic gives a union's branches."""
    place = []
    for part in error["loc"]:
        in_list = isinstance(entry, list) and isinstance(part, int) and part < len(entry)
        if in_list or (isinstance(entry, dict) and part in entry):
            place.append(part)
            entry = entry[part]
    return tuple(place)


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models(argument)


def _fields(model: type[BaseModel], place: Place) -> dict[str, FieldInfo]:
    """The keys that may stand at a place."""
    fields = {info.alias or name: info for name, info in model.model_fields.items()}
    for i, part in enumerate(place):
        if part in fields:
            inner = _models(fields[str(part)].annotation)
            return {key: x for each in inner for key, x in _fields(each, place[i + 1 :]).items()}
    return fields
