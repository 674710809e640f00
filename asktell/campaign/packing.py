"""Plain data with arrays in it, to JSON text plus raw bytes and back, bit for bit."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

Packed = tuple[str, bytes]

_ARRAY = "$array"


def pack(value: Any) -> Packed:
    buffer = bytearray()

    def convert(item: Any) -> Any:
        if isinstance(item, np.generic):
            return item.item()
        if not isinstance(item, np.ndarray) or item.dtype.kind not in "biuf":
            raise TypeError(f"State holds JSON values and numeric arrays, not {item!r}.")
        dtype, offset = item.dtype.newbyteorder("<"), len(buffer)
        buffer.extend(item.astype(dtype, copy=False).tobytes())
        return {_ARRAY: [dtype.str, item.shape, offset]}

    return json.dumps(value, default=convert, separators=(",", ":")), bytes(buffer)


def unpack(text: str, buffer: bytes) -> Any:
    def restore(item: dict[str, Any]) -> Any:
        if _ARRAY not in item:
            return item
        dtype, shape, offset = item[_ARRAY]
        return np.frombuffer(buffer, dtype, math.prod(shape), offset).reshape(shape).copy()

    return json.loads(text, object_hook=restore)


class PackedState(Mapping[str, Any]):
    """A strategy's state, unpacked on each read.

    So an unbroken campaign sees exactly what a resumed one would, and nothing that a strategy
    does to a value can reach the next step.
    """

    def __init__(self, packed: Mapping[str, Packed]) -> None:
        self._packed = packed

    def __getitem__(self, key: str) -> Any:
        return unpack(*self._packed[key])

    def __contains__(self, key: object) -> bool:
        return key in self._packed

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._packed))

    def __len__(self) -> int:
        return len(self._packed)
