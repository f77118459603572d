"""Turn a traced module into machine code for this processor."""

from __future__ import annotations

import ctypes
import os
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from isocline._errors import ComputationError, InputError
from isocline._locks import fork_safe_lock, hold_during_forks
from isocline.engine.symbols import undefined_symbols
from isocline.engine.tracer import Module

# The doubles in a vector register, and the features that the host must have.
_LEVELS = {
    "x86-64": (2, {"+sse2"}),
    "x86-64-v2": (2, {"+sse4.2", "+popcnt"}),
    "x86-64-v3": (4, {"+avx2", "+fma", "+bmi2"}),
}
# llvmlite's own lock, which has no public name, is also held while any thread frees an old kernel.
hold_during_forks(getattr(llvm.ffi.lib, "_lock", nullcontext()))
_compiling = fork_safe_lock()


@dataclass(frozen=True)
class Processor:
    name: str
    features: str
    doubles: int

    def module(self, registers: int = 1) -> Module:
        return Module(self.doubles * registers, has_tables=self.doubles == 8)


def processor() -> Processor:
    """The host, or the older instruction set that ISOCLINE_CPU names."""
    level = os.environ.get("ISOCLINE_CPU")
    if not level:
        return _host()
    features = set(_host().features.split(","))
    usable = {name: doubles for name, (doubles, needed) in _LEVELS.items() if needed <= features}
    if level not in usable:
        remedy = f"Unset it, or use one of {', '.join(usable)}" if usable else "Unset it: it is for x86-64 only"
        raise InputError(f"ISOCLINE_CPU is '{level}', which this processor cannot run. {remedy}.")
    return Processor(level, "", usable[level])


@cache
def _host() -> Processor:
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot list them on some platforms
        return Processor(llvm.get_host_cpu_name(), "", 2)
    doubles = 8 if features.get("avx512f") else 4 if features.get("avx2") else 2
    return Processor(llvm.get_host_cpu_name(), features.flatten(), doubles)


def prepared(module: Module, machine: llvm.TargetMachine) -> llvm.ModuleRef:
    """The module, ready for that machine's code generator."""
    # A large frame must touch each page of the stack in turn. LLVM cannot do so inline on Windows, where it would take
    # this attribute for a function's name. Left alone it calls __chkstk, which every process there has from ntdll.
    probing = "" if "windows" in machine.triple else '"probe-stack"="inline-asm"'
    parsed = llvm.parse_assembly(module.text(probing))
    parsed.triple, parsed.data_layout = machine.triple, str(machine.target_data)
    parsed.verify()
    # The traced code is already straight-line vector code; it only needs its variables put in registers.
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.run(parsed, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return parsed


@cache
def _start_llvm() -> None:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        llvm.check_jit_execution()
    except OSError:
        raise ComputationError(
            "this system does not let Python run the code that it compiles. Ask whoever manages it to allow that "
            "(execmem under SELinux, unsigned executable memory on macOS), or use another Python."
        ) from None


def _linked(module: Module, cpu: Processor) -> llvm.ExecutionEngine:
    _start_llvm()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(cpu=cpu.name, features=cpu.features, opt=1, jit=True)
    engine = llvm.create_mcjit_compiler(prepared(module, machine), machine)
    objects: list[bytes] = []
    engine.set_object_cache(lambda _, code: objects.append(code))
    engine.finalize_object()
    # LLVM says nothing of a function that it cannot find, and leaves a call to address 0.
    if missing := sorted(name for name in undefined_symbols(objects.pop()) if not llvm.address_of_symbol(name)):
        raise ComputationError(
            f"the compiled model needs {', '.join(missing)}, which this system ({machine.triple}) does not provide. "
            "That is a fault of isocline: please report it."
        )
    return engine


class MachineCode:
    """The exported functions of a module. A call releases the GIL."""

    def __init__(self, module: Module, cpu: Processor) -> None:
        self.lanes = module.lanes
        with _compiling:
            self._engine = _linked(module, cpu)
            self._functions = {}
            for name, kinds in module.entry_points.items():
                types = [ctypes.c_void_p if kind == "ptr" else ctypes.c_int64 for kind in kinds]
                self._functions[name] = ctypes.CFUNCTYPE(None, *types)(self._engine.get_function_address(name))

    def call(self, name: str, *arguments: Any) -> None:
        """Arrays must be doubles, contiguous along their rows."""
        self._functions[name](*(a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments))
