"""Read-only mappings that, unlike a mapping proxy, can travel to another process."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NoReturn

__all__ = ["Deferred", "frozen"]


class Deferred(Mapping[str, Any]):
    """A mapping that is built when it is first read.

    In a large batch, making thousands of small Python objects would cost more than estimating.
    """

    __slots__ = ("_arguments", "_build", "_built")

    def __init__(self, build: Callable[..., dict[str, Any]], *arguments: Any) -> None:
        self._build, self._arguments = build, arguments
        self._built: dict[str, Any] | None = None

    @property
    def _content(self) -> dict[str, Any]:
        if self._built is None:
            self._built = self._build(*self._arguments)
        return self._built

    def __getitem__(self, key: str) -> Any:
        return self._content[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._content)

    def __len__(self) -> int:
        return len(self._content)

    def __repr__(self) -> str:
        return repr(self._content)


class _FrozenDict(dict[str, Any]):
    __slots__ = ()

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("A Result cannot be changed.")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return _FrozenDict, (dict(self),)


_EMPTY = _FrozenDict()


def frozen(mapping: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return a mapping with the same content that refuses changes."""
    if type(mapping) in (Deferred, _FrozenDict):
        return mapping
    return _FrozenDict(mapping) if mapping else _EMPTY
