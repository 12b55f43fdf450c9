"""The base class of the pytrees that users do not subclass."""

import dataclasses
from typing import Any, dataclass_transform

import equinox as eqx
import jax


def static(default: Any = dataclasses.MISSING, kw_only: bool = False) -> Any:
    """A field that is part of the structure, so that a new value compiles again."""
    return dataclasses.field(default=default, kw_only=kw_only, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
class Record:
    """A frozen dataclass and a pytree, which compares by value.

    An equinox module checks each new instance and wraps each use of a method. That took a quarter
    of the time of a small fit, so only what derives from a public base class is a module.
    """

    def __init_subclass__(cls) -> None:
        # JAX finds the structures of two dataclasses equal if their fields line up, whatever their
        # classes. So the class's name is a field, or one record could be taken for another.
        cls.__annotations__ = cls.__annotations__ | {"class_name": str}
        cls.class_name = static(f"{cls.__module__}.{cls.__qualname__}", kw_only=True)  # pyright: ignore[reportAttributeAccessIssue]
        jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))

    def __eq__(self, other: object) -> bool:
        return bool(eqx.tree_equal(self, other))

    def __hash__(self) -> int:
        return hash(tuple(jax.tree.leaves(self)))
