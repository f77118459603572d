"""Every kind of kernel, emitted for systems that the tests may not be running on, calls only what those provide."""

import ast
import dataclasses
import sys
from pathlib import Path

import llvmlite.binding as llvm
import pytest

import isocline
from isocline import Model
from isocline.engine import jit, tracer, vecmath
from isocline.engine.symbols import undefined_symbols

C_LIBRARY = {"sin", "cos", "tan", "atan", "memcpy", "memmove", "memset"}
# The triple and processor, what every process there has beyond C's functions, and which of those the examples need.
SYSTEMS = {
    "Windows": ("x86_64-pc-windows-msvc-elf", "x86-64", {"__chkstk"}, "__chkstk"),  # from ntdll
    "Apple": ("arm64-apple-darwin23.0.0", "apple-m1", {"__sincos_stret", "bzero"}, "__sincos_stret"),  # from libSystem
}
FUNCTIONS = "sin(N) + cos(N) + tan(N/9) + atan(N) + tanh(N) + sinh(N) + cosh(N) + log(1 + N) + sqrt(N) + N^r + abs(N)"


def ask_for_every_kind_of_kernel():
    flow = Model("N' = r*N*(1 - N) + m; r = 1; m = 0.1; N(0) = 0.5")
    generations = Model("N[t+1] = r*N*(1 - N); r = 4; N(0) = 0.3")
    delayed = Model("N' = r*N*(1 - N(t - 1)); r = 1; N(0) = 0.5")
    isocline.equilibria(flow)
    isocline.attractor(generations)
    isocline.equilibria(delayed)
    isocline.simulate(Model("N' = -N(t - 1); N(0) = 1"), 2)  # it reaches zero, which takes exact rates
    isocline.simulate(Model("N' = 1e9*(2 - N); N(0) = 3"), 10)
    isocline.simulate(Model(f"N' = if(N < 1, 1, 0.5) - 0.1*({FUNCTIONS}) + min(1, exp(-N)); r = 0.5"), 1)
    for model in (flow, generations.set(r=2)):
        isocline.extinction_risk(model, 2, noise={"r": 0.1}, runs=8)
        isocline.extinction_risk(model, 2, noise={"r": 0.1}, correlation=1, size=10, runs=8)


@pytest.fixture(scope="module")
def traced():
    """The modules that the verbs compile, and the file and line of each call that led to one of their instructions."""
    modules, lines = [], set()
    compile_module, emit = jit.MachineCode.__init__, tracer._Body.name

    def compiling(self, module, cpu):
        modules.append(module)
        compile_module(self, module, cpu)

    def emitting(body, prefix):
        frame = sys._getframe()
        while frame := frame.f_back:
            lines.add((frame.f_code.co_filename, frame.f_lineno))
        return emit(body, prefix)

    # Two lanes suit both systems. The comma makes it a processor for which no kernel has been kept.
    narrow = dataclasses.replace(jit.processor(), doubles=2, features=jit.processor().features + ",")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jit, "processor", lambda: narrow)
        patch.setattr(jit.MachineCode, "__init__", compiling)
        patch.setattr(tracer._Body, "name", emitting)
        ask_for_every_kind_of_kernel()
    return modules, lines


def kinds_of_kernel(path):
    """Whatever opens a function of machine code, and each class that is written in traced values, as steppers are."""
    source = path.read_text("utf-8")
    if tracer.__name__ not in source:
        return
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.With) and ".function(" in ast.unparse(node.items[0]):
            yield node
        if isinstance(node, ast.ClassDef) and "Protocol" not in map(ast.unparse, node.bases):
            methods = [member for member in node.body if isinstance(member, ast.FunctionDef)]
            names = {name.id for method in methods for name in ast.walk(method) if isinstance(name, ast.Name)}
            if names & {"Value", "Array", "Variable"}:
                yield node


def test_no_kind_of_kernel_is_left_out(traced):
    kinds = [(path, node) for path in Path(isocline.__file__).parent.rglob("*.py") for node in kinds_of_kernel(path)]
    missed = [
        f"{path.name}:{node.lineno}"
        for path, node in kinds
        if not any((str(path), line) in traced[1] for line in range(node.lineno, node.end_lineno + 1))
    ]
    assert len(kinds) > 10
    assert not missed, "add a question that needs this code to ask_for_every_kind_of_kernel"


def every_function():
    """The tracer's way to the C library is an intrinsic, and this has each of those."""
    module = tracer.Module(2)
    with module.function("f", ["ptr"], exported=True) as (pointer,):
        values = tracer.Array(pointer)
        x = values[0]
        values.write([function(x) for function in (*vecmath.UNARY.values(), vecmath.sqrt, vecmath.asinh)])
    return module


@pytest.mark.parametrize("system", SYSTEMS)
def test_kernels_need_no_symbol_that_the_system_lacks(system, traced):
    triple, cpu, provided, expected = SYSTEMS[system]
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        target = llvm.Target.from_triple(triple)
    except RuntimeError:
        pytest.skip(f"this build of llvmlite cannot write code for {triple}")
    machine = target.create_target_machine(cpu=cpu, opt=1, jit=True)
    needed = set()
    for module in (*traced[0], every_function()):
        needed |= undefined_symbols(machine.emit_object(jit.prepared(module, machine)))
    assert {"tan", "atan", expected} <= needed <= C_LIBRARY | provided


def test_a_symbol_that_is_not_found_is_an_error():
    module = tracer.Module(2)
    module.parts.append("declare fastcc void @in_no_library()")
    with module.function("f", [], exported=True):
        tracer.call("in_no_library")
    with pytest.raises(isocline.ComputationError, match="needs in_no_library, which this system"):
        jit.MachineCode(module, jit.processor())
