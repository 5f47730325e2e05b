"""As much of ASN.1's unaligned packed encoding (ITU-T X.691) as SIB1 needs.

A SEQUENCE is a dict without its absent fields, a CHOICE a dict of one item, and a SEQUENCE OF a
list. An ENUMERATED or a BIT STRING is an integer. Extensions are skipped. In writing, a value that
is left out is the lowest that its type allows.
"""

from __future__ import annotations

from typing import Any, Protocol


class MalformedError(ValueError):
    """The bits are not a value of the type."""


class Reader:
    def __init__(self, data: bytes) -> None:
        self._value, self._left = int.from_bytes(data), 8 * len(data)

    def take(self, count: int) -> int:
        if count > self._left:
            raise MalformedError("the message ends too soon")
        self._left -= count
        return self._value >> self._left & (1 << count) - 1

    def small_number(self) -> int:
        """X.691 11.6. No list of extensions has come near 64."""
        if self.take(1):
            raise MalformedError("too many extensions")
        return self.take(6)

    def octets(self) -> bytes:
        """Bytes after their length (X.691 11.9)."""
        count = self.take(15) if self.take(1) else self.take(7)
        return self.take(8 * count).to_bytes(count)


class Type(Protocol):
    def read(self, reader: Reader) -> Any: ...

    def write(self, value: Any) -> str:
        """The bits, as a string of 0 and 1."""


def decode(kind: Type, data: bytes) -> Any:
    return kind.read(Reader(data))


def encode(kind: Type, value: Any) -> bytes:
    bits = kind.write(value)
    count = -(-len(bits) // 8)
    return int(bits.ljust(8 * count, "0"), 2).to_bytes(count)


class Integer:
    def __init__(self, low: int, high: int) -> None:
        self._low, self._high, self._width = low, high, (high - low).bit_length()

    def read(self, reader: Reader) -> int:
        return self._checked(self._low + reader.take(self._width))

    def write(self, value: int | None) -> str:
        above = 0 if value is None else self._checked(value) - self._low
        return f"{above:0{self._width}b}" if self._width else ""

    def _checked(self, value: int) -> int:
        if not self._low <= value <= self._high:
            raise MalformedError(f"{value} is outside {self._low} to {self._high}")
        return value


def bit_string(size: int) -> Integer:
    return Integer(0, (1 << size) - 1)


def enumerated(count: int) -> Integer:
    """Unused codes are accepted, since later releases give them a meaning."""
    return bit_string((count - 1).bit_length())


NULL = FLAG = enumerated(1)  # a FLAG is an ENUMERATED {true}, which is present or absent
BOOLEAN = enumerated(2)


class ExtensibleEnumerated:
    def __init__(self, count: int) -> None:
        self._count, self._root = count, enumerated(count)

    def read(self, reader: Reader) -> int:
        return self._count + reader.small_number() if reader.take(1) else self._root.read(reader)

    def write(self, value: int | None) -> str:
        return "0" + self._root.write(value)


class SequenceOf:
    def __init__(self, low: int, high: int, item: Type) -> None:
        self._low, self._count, self._item = low, Integer(low, high), item

    def read(self, reader: Reader) -> list[Any]:
        return [self._item.read(reader) for _ in range(self._count.read(reader))]

    def write(self, value: list[Any] | None) -> str:
        items = [None] * self._low if value is None else value
        return self._count.write(len(items)) + "".join(map(self._item.write, items))


class Choice:
    def __init__(self, **options: Type) -> None:
        self._options, self._index = options, Integer(0, len(options) - 1)

    def read(self, reader: Reader) -> dict[str, Any]:
        name = list(self._options)[self._index.read(reader)]
        return {name: self._options[name].read(reader)}

    def write(self, value: dict[str, Any] | None) -> str:
        names = list(self._options)
        name, chosen = next(iter(value.items())) if value else (names[0], None)
        return self._index.write(names.index(name)) + self._options[name].write(chosen)


class Optional:
    """A field of a SEQUENCE that may be absent."""

    def __init__(self, kind: Type) -> None:
        self.read, self.write = kind.read, kind.write


class Sequence:
    def __init__(self, **fields: Type | Optional) -> None:
        self._fields = fields
        self._optional = [name for name, kind in fields.items() if isinstance(kind, Optional)]

    def read(self, reader: Reader) -> dict[str, Any]:
        absent = [name for name in self._optional if not reader.take(1)]
        return {
            name: kind.read(reader) for name, kind in self._fields.items() if name not in absent
        }

    def write(self, value: dict[str, Any] | None) -> str:
        value = value or {}
        sent = (name for name in self._fields if name in value or name not in self._optional)
        present = "".join("01"[name in value] for name in self._optional)
        return present + "".join(self._fields[name].write(value.get(name)) for name in sent)


class ExtensibleSequence(Sequence):
    def read(self, reader: Reader) -> dict[str, Any]:
        is_extended = reader.take(1)
        value = super().read(reader)
        if is_extended:
            for _ in range(reader.take(reader.small_number() + 1).bit_count()):
                reader.octets()
        return value

    def write(self, value: dict[str, Any] | None) -> str:
        return "0" + super().write(value)


class Containing:
    """An OCTET STRING that holds a value of another type."""

    def __init__(self, kind: Type) -> None:
        self._kind = kind

    def read(self, reader: Reader) -> Any:
        return decode(self._kind, reader.octets())

    def write(self, value: Any) -> str:
        data = encode(self._kind, value)
        return "0" + bit_string(7).write(len(data)) + "".join(f"{byte:08b}" for byte in data)
