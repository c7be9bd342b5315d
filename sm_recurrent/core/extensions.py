"""What pair families, generators and margins share, so that a user's own can stand for a name.

A name is resolved to a *part* once, where a model is built. From then on the model holds the
object. A user's class may define equality in any way, or be unhashable, so no code hashes a part
or compares it with ``==``. `same_part` compares two, and a search works on a `Roster`'s names.
"""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable
from functools import cached_property
from types import MemberDescriptorType
from typing import Any, ClassVar, Generic, SupportsIndex, TypeVar

import numpy as np

from sm_recurrent.core.errors import brief, check_choice

T = TypeVar("T")
P = TypeVar("P", bound="Part")

#: The package's own parts, by table and name. Unlike the tables, users never change it.
_BUILT_IN: dict[tuple[str, str], Part] = {}


class Part:
    """A pair family, an Archimedean generator or a margin. It must not change once in use."""

    #: What tables and messages call it.
    name: str

    #: Its kind in messages, and the name of its kind's table.
    _part_noun: ClassVar[str]
    _part_table: ClassVar[str]
    #: Whether a user has put it in a table in place of the built-in part of its name.
    _replaces_built_in = False

    def _required_attributes(self) -> tuple[str, ...]:
        """What a subclass must set, besides its name."""
        return ()

    def __repr__(self) -> str:
        """The call that makes the part, if its attributes are named as its arguments are."""
        if is_built_in(self):
            return f"{self._part_table}[{self.name!r}]"
        arguments = inspect.signature(type(self)).parameters
        if not all(hasattr(self, name) for name in arguments):
            return f"{type(self).__name__}(...)"
        listed = ", ".join(f"{name}={getattr(self, name)!r}" for name in arguments)
        return f"{type(self).__name__}({listed})"

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        """A built-in part goes to a worker as its name, and meets the worker's caches there."""
        if is_built_in(self):
            return _built_in, (self._part_table, self.name)
        reduced = super().__reduce_ex__(protocol)
        if reduced[1] == (type(self),):  # the usual way: an empty instance, and then its state
            return _empty_instance, *reduced[1:]
        return reduced

    # By default these two would follow `__reduce_ex__`, and give back a built-in part itself.
    def __copy__(self: P) -> P:
        return from_attributes(type(self), attributes_of(self))

    def __deepcopy__(self: P, memo: dict[int, Any]) -> P:
        memo[id(self)] = duplicate = object.__new__(type(self))
        _assign(duplicate, copy.deepcopy(attributes_of(self), memo))
        return duplicate


def _built_in(table: str, name: str) -> Part:
    return _BUILT_IN[table, name]


def _empty_instance(cls: Any) -> Part:
    """The start of an unpickled part.

    A notebook's class goes to a worker with the globals of its methods. Where those include a
    table that lists the part, the instance arrives before the methods do, and its class still
    looks abstract.
    """
    if inspect.isabstract(cls):
        cls.__abstractmethods__ = frozenset()
    return object.__new__(cls)


def is_built_in(part: Part) -> bool:
    """Whether this very object is one of those that the package put in its tables."""
    return _BUILT_IN.get((part._part_table, getattr(part, "name", ""))) is part


def attributes_of(part: Part) -> dict[str, Any]:
    """All that the instance holds, in its dictionary or in slots."""
    slots = [
        name
        for cls in type(part).__mro__
        if "__slots__" in vars(cls)
        for name, member in vars(cls).items()
        if isinstance(member, MemberDescriptorType) and hasattr(part, name)
    ]
    return vars(part) | {name: getattr(part, name) for name in slots}


def state_of(part: Part) -> dict[str, Any]:
    """What sets the instance apart from others of its class: its attributes, less its caches."""
    return {
        name: value
        for name, value in attributes_of(part).items()
        if not isinstance(getattr(type(part), name, None), cached_property)
    }


def _assign(part: Part, attributes: dict[str, Any]) -> None:
    """Set attributes as pickle would, also on a frozen dataclass."""
    for name, value in attributes.items():
        if isinstance(getattr(type(part), name, None), MemberDescriptorType):
            object.__setattr__(part, name, value)
        else:
            vars(part)[name] = value


def from_attributes(cls: type[P], attributes: dict[str, Any]) -> P:
    """An instance that holds these attributes. Its ``__init__`` is not called."""
    part = object.__new__(cls)
    _assign(part, attributes)
    return part


def copy_with(part: P, **changes: Any) -> P:
    """A shallow copy with some attributes replaced."""
    return from_attributes(type(part), attributes_of(part) | changes)


def copy_with_own_parts(holder: T) -> T:
    """A deep copy that shares the built-in parts, which nobody changes, and so their caches."""
    return copy.deepcopy(holder, {id(part): part for part in _BUILT_IN.values()})


def named(part: P, name: str) -> P:
    """The part if it has this name, or else a copy that has."""
    return part if getattr(part, "name", None) == name else copy_with(part, name=name)


def same_part(one: Any, other: Any) -> bool:
    """Whether two parts have one class and equal states. It also compares what a state holds."""
    if one is other:
        return True
    if type(one) is not type(other):
        return False
    if isinstance(one, Part):
        return same_part(state_of(one), state_of(other))
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(same_part(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple):
        return len(one) == len(other) and all(map(same_part, one, other))
    if isinstance(one, float | np.ndarray):
        has_floats = np.asarray(one).dtype.kind == "f"
        return np.array_equal(one, other, equal_nan=has_floats)
    try:
        return bool(np.all(one == other))
    except (TypeError, ValueError):
        return False


def is_list(value: Any) -> bool:
    """Whether an argument gives several values, not one."""
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def map_nested(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply a function to one value, or to each in a list or in lists of lists."""
    if is_list(value):
        return [map_nested(function, entry) for entry in value]
    return function(value)


def names_of(value: Any) -> Any:
    """An argument with each part replaced by its name, for a label or a key."""
    return map_nested(lambda entry: entry.name if isinstance(entry, Part) else entry, value)


def check_kind(given: Any, base: type[Part]) -> Any:
    """Return `given` if it is an instance of this base class."""
    if isinstance(given, base):
        return given
    wanted = f"Give an instance of a subclass of sm_recurrent.extend.{base.__name__}."
    if isinstance(given, type) and issubclass(given, base):
        raise ValueError(
            f"{given.__name__} is a class. Give an instance of it, as in {given.__name__}()."
        )
    cls = given if isinstance(given, type) else type(given)
    if issubclass(cls, Part):
        raise ValueError(
            f"{cls.__name__} is a {cls._part_noun}, but a {base._part_noun} is needed here. "
            f"{wanted}"
        )
    raise ValueError(f"{brief(given)} is no {base._part_noun}. {wanted}")


def check_complete(part: P) -> P:
    """Return `part` if it has a name, and the other attributes that its kind needs."""
    subject = f"The {part._part_noun} {type(part).__name__}"
    name = getattr(part, "name", None)
    if not isinstance(name, str) or not name:
        example = type(part).__name__.lower()
        raise ValueError(f'{subject} has no name. Set one in its class, as in name = "{example}".')
    if missing := [each for each in part._required_attributes() if not hasattr(part, each)]:
        raise ValueError(f"{subject} lacks {' and '.join(missing)}. Set that in its class.")
    return part


class Catalogue(Generic[P]):
    """Turns an argument, which is a name or an instance, into a part of one kind, and back.

    `table` is the dictionary of that kind, to which users may add. What it holds when the
    catalogue is made counts as built in. `argument_name` serves the message for an unknown name.
    """

    def __init__(self, base: type[Any], table: dict[str, P], argument_name: str) -> None:
        self.base: type[P] = base
        self.table = table
        self.argument_name = argument_name
        self.built_in = dict(table)
        _BUILT_IN.update({(base._part_table, name): part for name, part in table.items()})

    def resolve(self, given: Any) -> P:
        """The part that an argument stands for, checked."""
        if not isinstance(given, Part | type):
            return self._look_up(check_choice(self.argument_name, given, self.table))
        part = check_kind(given, self.base)
        if is_built_in(part):
            return part
        name = self._checked(part).name
        if name not in self.built_in or part._replaces_built_in:
            return part
        if same_part(part, self.built_in[name]):
            return self.built_in[name]
        raise ValueError(
            f"{type(part).__name__} takes the name {name!r}, which belongs to a built-in "
            f"{part._part_noun}. Give it a name of its own."
        )

    def argument(self, part: P) -> P | str:
        """How a user would give this part: by its name, if that now stands for it."""
        try:
            is_listed = part.name in self.table and same_part(self._look_up(part.name), part)
        except ValueError:  # the table has something unusable under that name
            return part
        return part.name if is_listed else part

    def _look_up(self, name: str) -> P:
        """A user's entry goes by its key, whatever name it has or inherits."""
        entry = check_kind(self.table[name], self.base)
        if is_built_in(entry):
            return entry
        if name in self.built_in:
            entry = copy_with(entry, _replaces_built_in=True)
        return self._checked(self._as_listed(entry, name))

    def _as_listed(self, entry: P, name: str) -> P:
        return named(entry, name)

    def _checked(self, part: P) -> P:
        return check_complete(part)


class Roster(Generic[P]):
    """The parts of one kind in one call, where each name must stand for a single part.

    Every method takes one value, a list, or lists of lists, and returns the same shape.
    """

    def __init__(self, catalogue: Catalogue[P]) -> None:
        self.catalogue = catalogue
        self._by_name: dict[str, P] = {}

    def add(self, given: Any) -> Any:
        """The parts for these names or instances. Equal instances become one object."""
        return map_nested(self._add, given)

    def add_names(self, given: Any) -> Any:
        """Add these, and return hashable names by which `parts` finds them again."""
        return names_of(self.add(given))

    def parts(self, names: Any) -> Any:
        """The parts of these names. One that was not added is resolved now."""
        return map_nested(self._part, names)

    def _part(self, name: Any) -> P:
        return self._by_name[name] if name in self._by_name else self._add(name)

    def _add(self, given: Any) -> P:
        part = self.catalogue.resolve(given)
        first = self._by_name.setdefault(part.name, part)
        if not same_part(first, part):
            raise ValueError(
                f"The name {part.name!r} is given to one {part._part_noun} and to a different "
                f"one: {first!r} and {part!r}. Give each its own name, or use one instance."
            )
        return first
