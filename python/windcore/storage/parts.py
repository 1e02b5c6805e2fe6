"""Saving the versioned parts of a model, whose forms follow from their type annotations.

`windcore.models.parts` says how to write a part. In the file, a part is an object with its `kind`,
its `version`, and its fields by name. Any other dataclass is an object with its fields alone.
"""

import dataclasses
import types
import typing
from functools import cache
from typing import Any

import numpy as np

from windcore.errors import InputError
from windcore.models.parts import PARTS, SavedPart
from windcore.storage.values import (
    ARRAY,
    FLAG,
    NUMBER,
    TEXT,
    WHOLE,
    Form,
    by_name,
    optional,
    sequence,
)

# The types whose forms are stated, and do not follow from annotations. `layout.py` adds to them.
STATED_FORMS: dict[Any, Form] = {str: TEXT, int: WHOLE, float: NUMBER, bool: FLAG}


def form_of(annotation: Any) -> Form:
    """Return the form in which a field with this type annotation is saved."""
    origin = typing.get_origin(annotation)
    arguments = typing.get_args(annotation)
    if annotation in STATED_FORMS:
        return STATED_FORMS[annotation]
    if np.ndarray in (annotation, origin) or getattr(origin, "__name__", "") == "NDArray":
        return ARRAY
    if origin in (types.UnionType, typing.Union) and arguments[1:] == (type(None),):
        return optional(form_of(arguments[0]))
    if origin in (tuple, list) and len(set(arguments) - {...}) == 1:
        return sequence(form_of(arguments[0]), origin)
    if origin is dict and arguments[0] is str:
        return by_name(form_of(arguments[1]))
    if isinstance(annotation, type) and issubclass(annotation, SavedPart):
        return PART
    if isinstance(annotation, type) and dataclasses.is_dataclass(annotation):
        return _fields_form(annotation)
    raise TypeError(f"A field of the type {annotation} cannot be saved.")


@cache
def _fields_form(holder: type) -> Form:
    """Return the form of a dataclass's fields. One that a file lacks gets its default, if any."""
    annotations = typing.get_type_hints(holder)
    forms = {field.name: form_of(annotations[field.name]) for field in dataclasses.fields(holder)}
    return Form(
        lambda value: {name: form.write(getattr(value, name)) for name, form in forms.items()},
        lambda saved: holder(**{n: form.read(saved[n]) for n, form in forms.items() if n in saved}),
        tuple(forms),
    )


def fields_form(holder: type) -> Form:
    """Return the form of a part's fields, without its kind and its version."""
    return STATED_FORMS.get(holder) or _fields_form(holder)


def _write_part(part: SavedPart) -> dict[str, Any]:
    if PARTS.get(getattr(part, "kind", "")) is not type(part):
        raise TypeError(f"{type(part).__qualname__} cannot be saved; give its class a kind.")
    return {"kind": part.kind, "version": part.version, **fields_form(type(part)).write(part)}


def _read_part(saved: dict[str, Any]) -> SavedPart:
    fields = dict(saved)
    kind = fields.pop("kind")
    version = fields.pop("version")
    if kind not in PARTS:
        raise InputError(
            f"The model has a part {kind!r}, which this program does not know. Import the code that "
            "defines it before loading the model, or upgrade windcore."
        )
    holder = PARTS[kind]
    if version > holder.version:
        raise InputError(
            f"The model's part {kind!r} has version {version}, and this program reads up to "
            f"{holder.version}. Upgrade windcore, or the code that defines that part."
        )
    for older in range(version, holder.version):
        fields = holder.upgraded(fields, older)
    part: SavedPart = fields_form(holder).read(fields)
    return part


PART = Form(_write_part, _read_part)  # any part, which is found again by its kind
