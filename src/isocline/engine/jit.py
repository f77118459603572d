"""Turn a traced module into machine code for this processor."""

from __future__ import annotations

import ctypes
import os
import threading
from dataclasses import dataclass
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from isocline._errors import InputError
from isocline.engine.tracer import Module

_LEVELS = {"x86-64": 2, "x86-64-v2": 2, "x86-64-v3": 4}  # doubles in a vector register
_compiling = threading.Lock()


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
    if level and level not in _LEVELS:
        raise InputError(f"ISOCLINE_CPU is '{level}'. Unset it, or use one of {', '.join(_LEVELS)}.")
    return Processor(level, "", _LEVELS[level]) if level else _host()


@cache
def _host() -> Processor:
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot list them on some platforms
        return Processor(llvm.get_host_cpu_name(), "", 2)
    doubles = 8 if features.get("avx512f") else 4 if features.get("avx2") else 2
    return Processor(llvm.get_host_cpu_name(), features.flatten(), doubles)


class MachineCode:
    """The exported functions of a module. A call releases the GIL."""

    def __init__(self, module: Module, cpu: Processor) -> None:
        self.lanes = module.lanes
        with _compiling:
            llvm.initialize_native_target()
            llvm.initialize_native_asmprinter()
            target = llvm.Target.from_triple(llvm.get_process_triple())
            machine = target.create_target_machine(cpu=cpu.name, features=cpu.features, opt=1, jit=True)
            parsed = llvm.parse_assembly(module.text())
            parsed.triple, parsed.data_layout = machine.triple, str(machine.target_data)
            parsed.verify()
            # The traced code is already straight-line vector code; it only needs its variables put in registers.
            passes = llvm.create_new_module_pass_manager()
            passes.add_sroa_pass()
            passes.run(parsed, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
            self._engine = llvm.create_mcjit_compiler(parsed, machine)
            self._engine.finalize_object()
            self._functions = {}
            for name, kinds in module.entry_points.items():
                types = [ctypes.c_void_p if kind == "ptr" else ctypes.c_int64 for kind in kinds]
                self._functions[name] = ctypes.CFUNCTYPE(None, *types)(self._engine.get_function_address(name))

    def call(self, name: str, *arguments: Any) -> None:
        """Arrays must be doubles, contiguous along their rows."""
        self._functions[name](*(a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments))
