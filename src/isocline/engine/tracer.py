"""Write LLVM IR by running ordinary Python: arithmetic on a `Value` emits an instruction.

A "vec" holds one double for each lane, a "mask" one truth value, and "bits" the 64 bits of each double.
"int", "bool" and "ptr" are scalars, shared by all lanes.
"""

from __future__ import annotations

import functools
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

Operand: TypeAlias = "Value | float"


class Module:
    """The functions compiled together, all for the same number of lanes."""

    def __init__(self, lanes: int, has_tables: bool = False) -> None:
        """`has_tables` says that the processor has AVX-512, and so can `look_up`."""
        self.lanes, self.has_tables = lanes, has_tables
        self.types = {"int": "i64", "bool": "i1", "ptr": "ptr", "double": "double", "packed": f"i{lanes}"}
        self.types |= {kind: f"<{lanes} x {of}>" for kind, of in (("vec", "double"), ("mask", "i1"), ("bits", "i64"))}
        self.parts: list[str] = []
        self.known: dict[str, Any] = {}
        self.entry_points: dict[str, Sequence[str]] = {}

    @contextmanager
    def function(self, name: str, kinds: Sequence[str], exported: bool = False) -> Iterator[list[Value]]:
        body = _Body(self)
        token = _current.set(body)
        try:
            yield [Value(f"%a{k}", kind) for k, kind in enumerate(kinds)]
        finally:
            _current.reset(token)
        if exported:
            self.entry_points[name] = kinds
        signature = ", ".join(f"{self.types[kind]} %a{k}" for k, kind in enumerate(kinds))
        head = f"define {'' if exported else 'internal fastcc '}{body.returns} @{name}({signature}) #0 {{"
        self.parts.append("\n".join([head, *body.allocations, *body.lines, body.ending, "}"]))

    def text(self, attributes: str = "") -> str:
        """`attributes` are given to every function."""
        return "\n".join([*self.parts, f"attributes #0 = {{ noinline nounwind {attributes} }}"])


class _Body:
    def __init__(self, module: Module) -> None:
        self.module = module
        self.allocations: list[str] = []
        self.lines: list[str] = []
        self.returns, self.ending = "void", "ret void"
        self.names = 0

    def name(self, prefix: str) -> str:
        self.names += 1
        return f"{prefix}{self.names}"


_current: ContextVar[_Body] = ContextVar("function being traced")


def _type(kind: str) -> str:
    return _current.get().module.types[kind]


def _emit(instruction: str, kind: str) -> Value:
    body = _current.get()
    name = body.name("%v")
    body.lines.append(f"{name} = {instruction}")
    return Value(name, kind)


def _statement(line: str) -> None:
    _current.get().lines.append(line)


def lift(operand: Operand, kind: str = "vec") -> Value:
    if isinstance(operand, Value):
        return operand
    if kind in ("vec", "double"):
        number = f"0x{struct.unpack('<Q', struct.pack('<d', operand))[0]:016X}"
        return Value(f"splat (double {number})" if kind == "vec" else number, kind)
    scalar = str(bool(operand)).lower() if kind in ("mask", "bool") else str(int(operand))
    return Value({"mask": f"splat (i1 {scalar})", "bits": f"splat (i64 {scalar})"}.get(kind, scalar), kind)


def _arithmetic(floating: str, whole: str, neutral: float | None, swap: bool = False) -> Callable[..., Value]:
    def operate(self: Value, other: Operand) -> Value:
        if not isinstance(other, Value) and other == neutral:
            return self
        a, b = (lift(other, self.kind), self) if swap else (self, lift(other, self.kind))
        return _emit(f"{floating if self.kind == 'vec' else whole} {a.typed}, {b.name}", self.kind)

    return operate


def _comparison(floating: str, whole: str) -> Callable[..., Value]:
    def compare(self: Value, other: Operand) -> Value:
        test = f"fcmp {floating}" if self.kind in ("vec", "double") else f"icmp {whole}"
        return _emit(f"{test} {self.typed}, {lift(other, self.kind).name}", "mask" if self.kind == "vec" else "bool")

    return compare


class Value:
    """The result of an instruction. Comparisons are false at NaN, except `differs`."""

    __slots__ = ("kind", "name")

    def __init__(self, name: str, kind: str) -> None:
        self.name, self.kind = name, kind

    @property
    def typed(self) -> str:
        return f"{_type(self.kind)} {self.name}"

    __add__, __radd__ = _arithmetic("fadd", "add", 0), _arithmetic("fadd", "add", 0)
    __sub__, __rsub__ = _arithmetic("fsub", "sub", 0), _arithmetic("fsub", "sub", None, swap=True)
    __mul__, __rmul__ = _arithmetic("fmul", "mul", 1), _arithmetic("fmul", "mul", 1)
    __truediv__, __rtruediv__ = _arithmetic("fdiv", "sdiv", 1), _arithmetic("fdiv", "sdiv", None, swap=True)
    __and__, __or__ = _arithmetic("", "and", None), _arithmetic("", "or", None)
    __lshift__, __rshift__ = _arithmetic("", "shl", 0), _arithmetic("", "lshr", 0)
    __xor__ = _arithmetic("", "xor", None)
    __lt__, __le__ = _comparison("olt", "slt"), _comparison("ole", "sle")
    __gt__, __ge__ = _comparison("ogt", "sgt"), _comparison("oge", "sge")
    equals, differs = _comparison("oeq", "eq"), _comparison("une", "ne")

    def __neg__(self) -> Value:
        return _emit(f"fneg {self.typed}", self.kind)

    def __invert__(self) -> Value:
        return self ^ True

    def __abs__(self) -> Value:
        return intrinsic("fabs", self)

    def __bool__(self) -> bool:
        raise TypeError("a traced value has no truth yet; use where() or when()")

    def reinterpret(self, kind: str) -> Value:
        return _emit(f"bitcast {self.typed} to {_type(kind)}", kind)

    def any(self) -> Value:
        return self.reinterpret("packed").differs(0)


def where(condition: Value, chosen: Operand, otherwise: Operand) -> Value:
    kind = next((v.kind for v in (chosen, otherwise) if isinstance(v, Value)), "vec")
    return _emit(f"select {condition.typed}, {lift(chosen, kind).typed}, {lift(otherwise, kind).typed}", kind)


def maximum(a: Value, b: Operand) -> Value:
    """The larger; `a` if either is NaN."""
    return where(a < b, b, a)


def minimum(a: Value, b: Operand) -> Value:
    """The smaller; `a` if either is NaN."""
    return where(a > b, b, a)


def intrinsic(name: str, *operands: Operand) -> Value:
    module, vec = _current.get().module, _type("vec")
    symbol = f"llvm.{name}.v{module.lanes}f64"
    if symbol not in module.known:
        module.known[symbol] = True
        module.parts.append(f"declare {vec} @{symbol}({', '.join([vec] * len(operands))})")
    return _emit(f"call {vec} @{symbol}({', '.join(lift(v).typed for v in operands)})", "vec")


def has_tables() -> bool:
    return _current.get().module.has_tables


def look_up(table: Sequence[int], index: Value) -> Value:
    """One of 16 words in each lane, by the lowest bits of `index`. That is one instruction for each register."""
    module, word, symbol = _current.get().module, "<8 x i64>", "llvm.x86.avx512.vpermi2var.q.512"
    if symbol not in module.known:
        module.known[symbol] = True
        module.parts.append(f"declare {word} @{symbol}({word}, {word}, {word})")

    def shuffled(first: str, second: str, lanes: Iterable[int]) -> str:
        order = [f"i32 {lane}" for lane in lanes]
        mask = f"<{len(order)} x i32> <{', '.join(order)}>"
        return f"<{len(order)} x i64> " + _emit(f"shufflevector {first}, {second}, {mask}", "").name

    low, high = (f"{word} <{', '.join(f'i64 {entry}' for entry in half)}>" for half in (table[:8], table[8:]))
    parts = [shuffled(index.typed, index.typed, range(k, k + 8)) for k in range(0, module.lanes, 8)]
    parts = [f"{word} " + _emit(f"call {word} @{symbol}({low}, {part}, {high})", "").name for part in parts]
    while len(parts) > 1:
        width = 2 * module.lanes // len(parts)
        parts = [shuffled(a, b, range(width)) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return Value(parts[0].rpartition(" ")[2], "bits")


def multiply_add(a: Operand, b: Operand, c: Operand) -> Value:
    """a*b + c, fused where the processor can. Nothing else is ever reordered or fused."""
    return intrinsic("fmuladd", a, b, c)


def call(name: str, *arguments: Value) -> None:
    _statement(f"call fastcc void @{name}({', '.join(a.typed for a in arguments)})")


def subroutine(trace: Callable[..., Sequence[Operand]]) -> Callable[..., list[Value]]:
    """Compile a function of vectors once and call it, where inlining it at every use would slow compilation."""

    @functools.wraps(trace)
    def traced(*operands: Operand) -> list[Value]:
        module, name = _current.get().module, f"{trace.__module__}.{trace.__name__}"
        if name not in module.known:
            with module.function(name, ["vec"] * len(operands)) as arguments:
                body, results = _current.get(), trace(*arguments)
                body.returns, packed = f"[{len(results)} x {_type('vec')}]", "poison"
                for k, result in enumerate(results):
                    packed = _emit(f"insertvalue {body.returns} {packed}, {lift(result).typed}, {k}", "").name
                body.ending = f"ret {body.returns} {packed}"
                module.known[name] = body.returns, len(results)
        returns, count = module.known[name]
        packed = _emit(f"call fastcc {returns} @{name}({', '.join(lift(v).typed for v in operands)})", "").name
        return [_emit(f"extractvalue {returns} {packed}, {k}", "vec") for k in range(count)]

    return traced


class Array:
    """Memory seen as items of one kind, `stride` 8-byte words apart (by default packed end to end)."""

    def __init__(self, pointer: Value, kind: str = "vec", stride: Operand | None = None) -> None:
        self.pointer, self.kind = pointer, kind
        self.stride = stride if stride is not None else _current.get().module.lanes if kind == "vec" else 1

    @classmethod
    def local(cls, length: int, kind: str = "vec") -> Array:
        body = _current.get()
        name = body.name("%m")
        body.allocations.append(f"{name} = alloca [{length} x {_type(kind)}], align 64")
        return cls(Value(name, "ptr"), kind)

    def address(self, index: Operand) -> Value:
        return _emit(f"getelementptr double, {self.pointer.typed}, {lift(index * self.stride, 'int').typed}", "ptr")

    def after(self, index: Operand) -> Array:
        return Array(self.address(index), self.kind, self.stride)

    def __getitem__(self, index: Operand) -> Value:
        return _emit(f"load {_type(self.kind)}, {self.address(index).typed}, align 8", self.kind)

    def __setitem__(self, index: Operand, value: Operand) -> None:
        _statement(f"store {lift(value, self.kind).typed}, {self.address(index).typed}, align 8")

    def read(self, length: int) -> list[Value]:
        return [self[k] for k in range(length)]

    def write(self, values: Sequence[Operand]) -> None:
        for k, value in enumerate(values):
            self[k] = value

    def spread(self, index: Operand) -> Value:
        """One double of this array in every lane."""
        single = _emit(f"insertelement {_type('vec')} poison, {self[index].typed}, i64 0", "vec")
        order = f"<{_current.get().module.lanes} x i32> zeroinitializer"
        return _emit(f"shufflevector {single.typed}, {_type('vec')} poison, {order}", "vec")


class Variable:
    """A value that a loop or a branch can change."""

    def __init__(self, initial: Operand, kind: str = "vec") -> None:
        self._cell = Array.local(1, kind)
        self._cell[0] = initial

    @property
    def value(self) -> Value:
        return self._cell[0]

    @value.setter
    def value(self, new: Operand) -> None:
        self._cell[0] = new


@contextmanager
def when(condition: Value) -> Iterator[None]:
    label = _current.get().name("if")
    _statement(f"br {condition.typed}, label %{label}, label %end{label}\n{label}:")
    yield
    _statement(f"br label %end{label}\nend{label}:")


@contextmanager
def loop() -> Iterator[Callable[[Value], None]]:
    """Repeat the body. The function yielded leaves the loop unless its argument holds."""
    body = _current.get()
    label = body.name("loop")

    def go_on_while(condition: Value) -> None:
        rest = body.name("rest")
        _statement(f"br {condition.typed}, label %{rest}, label %end{label}\n{rest}:")

    _statement(f"br label %{label}\n{label}:")
    yield go_on_while
    _statement(f"br label %{label}\nend{label}:")


@contextmanager
def count(first: Operand, stop: Operand) -> Iterator[Value]:
    """`for index in range(first, stop)`, as a loop in the machine code."""
    counter = Variable(first, "int")
    with loop() as go_on_while:
        index = counter.value
        go_on_while(index < stop)
        yield index
        counter.value = index + 1
