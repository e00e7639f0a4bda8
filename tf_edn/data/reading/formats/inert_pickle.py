"""Reads a pickle as plain data. Nothing that it names is imported, looked up or called."""

import pickletools
from dataclasses import dataclass
from typing import Any

from tf_edn.data.reading.variable import DamageError
from tf_edn.errors import InputError

_MAX_STEPS = 5_000_000
_LITERALS = ("INT", "LONG", "FLOAT", "STRING", "UNICODE", "BYTE")
_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False}
_TUPLES = {"EMPTY_TUPLE": 0, "TUPLE1": 1, "TUPLE2": 2, "TUPLE3": 3}


@dataclass(slots=True, eq=False, repr=False)
class Call:
    """An object as the pickle would have made it, `maker(*arguments)`, and what it would have put in it."""

    maker: str
    arguments: Any = ()
    state: Any = None
    items: list[Any] | None = None  # keys and values in turn; a list, since hashing a crafted key can take for ever


@dataclass(frozen=True, slots=True)
class Name:
    """A class, function or constant, such as "torch.FloatStorage"."""

    text: str


PERSISTENT = "persistent id"


def load(stream: Any) -> tuple[Any, list[Call]]:
    """The next pickle in `stream` as plain values, `Name`s and `Call`s, and the persistent ids within it."""
    machine = _Machine()
    try:
        for step, (opcode, argument, _) in enumerate(pickletools.genops(stream)):
            if step > _MAX_STEPS:
                raise InputError("it holds too many Python objects: stack the channels into one tensor")
            machine.run(opcode.name, argument)
        return machine.stack.pop(), machine.references
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, OverflowError) as error:
        raise DamageError(f"it is truncated or damaged: its pickle is not valid ({ascii(str(error)[:100])})") from None


class _Machine:
    def __init__(self) -> None:
        self.stack: list[Any] = []
        self.references: list[Call] = []
        self._marks: list[int] = []
        self._memo: dict[int, Any] = {}

    def run(self, opcode: str, argument: Any) -> None:
        stack = self.stack
        match opcode:
            case "PROTO" | "FRAME" | "STOP":
                pass
            case "MARK":
                self._marks.append(len(stack))
            case "PUT" | "BINPUT" | "LONG_BINPUT" | "MEMOIZE":
                self._memo[len(self._memo) if argument is None else argument] = stack[-1]
            case "POP" | "POP_MARK":
                self._pop(1 if opcode == "POP" else None)
            case "APPEND" | "APPENDS" | "ADDITEMS":
                added = self._pop(1 if opcode == "APPEND" else None)
                if isinstance(stack[-1], list):
                    stack[-1] += added
            case "SETITEM" | "SETITEMS":
                added = self._pop(2 if opcode == "SETITEM" else None)
                target = self._top_call()
                target.items = target.items or []
                target.items += added
            case "BUILD":
                state = stack.pop()
                self._top_call().state = state
            case _:
                stack.append(self._value(opcode, argument))

    def _value(self, opcode: str, argument: Any) -> Any:
        match opcode:
            case "GET" | "BINGET" | "LONG_BINGET":
                return self._memo[argument]
            case "EMPTY_LIST" | "EMPTY_SET":
                return []
            case "LIST" | "FROZENSET":
                return self._pop()
            case "EMPTY_DICT" | "DICT":
                return Call("dict", items=self._pop(0 if opcode == "EMPTY_DICT" else None))
            case "GLOBAL":
                return Name(argument.replace(" ", "."))
            case "STACK_GLOBAL":
                return Name(".".join(self._pop(2)))
            case "REDUCE" | "NEWOBJ" | "NEWOBJ_EX":
                maker, arguments, *_ = self._pop(3 if opcode == "NEWOBJ_EX" else 2)
                return Call(maker.text if isinstance(maker, Name) else "object", arguments)
            case "BINPERSID":
                self.references.append(Call(PERSISTENT, self.stack.pop()))
                return self.references[-1]
        if opcode == "TUPLE" or opcode in _TUPLES:
            return tuple(self._pop(_TUPLES.get(opcode)))
        if opcode in _CONSTANTS:
            return _CONSTANTS[opcode]
        if any(word in opcode for word in _LITERALS):
            return argument
        raise ValueError(f"it uses {opcode}")

    def _pop(self, count: int | None = None) -> list[Any]:
        """The top `count` values, or those above the last mark."""
        start = self._marks.pop() if count is None else len(self.stack) - count
        if start < 0:
            raise ValueError("a value is missing")
        values = self.stack[start:]
        del self.stack[start:]
        return values

    def _top_call(self) -> Call:
        if not isinstance(self.stack[-1], Call):
            raise ValueError("it fills something that is not an object")
        return self.stack[-1]
