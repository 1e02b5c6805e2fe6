"""The base class of everything that saves itself as a versioned part of a model's file.

A part is a frozen dataclass with a `kind`, which is its name in the file:

    @dataclass(frozen=True)
    class Persistence(Learner, kind="persistence"):
        spread: Floats

Its fields are saved under their own names, as their type annotations direct. They may be numbers,
text, arrays, other dataclasses or parts, and tuples, lists, optional values and dicts of those.
When the fields change, raise `version`, and let `upgraded` convert what older versions saved.
"""

from typing import Any, ClassVar

PARTS: dict[str, type["SavedPart"]] = {}  # every part whose class has been defined, by its kind


class SavedPart:
    """A dataclass that is saved with its kind and its version, and found again by that kind."""

    kind: ClassVar[str]
    version: ClassVar[int] = 1

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind is None:
            return
        taken_by = PARTS.get(kind, cls)
        if (taken_by.__module__, taken_by.__qualname__) != (cls.__module__, cls.__qualname__):
            raise TypeError(
                f"The kind {kind!r} belongs to {taken_by.__qualname__}; choose another."
            )
        cls.kind = kind
        PARTS[kind] = cls

    @classmethod
    def upgraded(cls, fields: dict[str, Any], version: int) -> dict[str, Any]:
        """Return the saved fields of an older version, as the next version would have saved them."""
        raise NotImplementedError(f"{cls.__qualname__} cannot read its version {version}")
