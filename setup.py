"""Builds every Cython module under ``subgrad/``; the metadata is in ``pyproject.toml``.

A module names the C kernels that it needs in a ``# distutils: sources = ...`` header.
``SUBGRAD_DEBUG=1`` turns on bounds checks and assertions, and with GCC or Clang also
AddressSanitizer and UBSan.
"""

import copy
import os
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

DEBUG = os.environ.get("SUBGRAD_DEBUG") == "1"
SANITIZE = ["-fsanitize=address,undefined", "-fno-sanitize-recover=undefined"]
# Compensated sums rely on each product and sum being rounded by itself.
FLAGS = ["-fno-math-errno", "-ffp-contract=off", "-fopenmp-simd"]
FLAGS += ["-O0", "-g1", "-UNDEBUG", "-fno-wrapv", *SANITIZE] if DEBUG else ["-O3", "-g0"]
# Warning 4068 is about the pragmas that only GCC and Clang know.
MSVC_FLAGS = ["/std:c11", "/fp:precise", "/FImsvc.h", "/wd4068"]
MSVC_FLAGS += ["/Od", "/UNDEBUG"] if DEBUG else ["/O2"]

CORES = min(os.cpu_count() or 1, 8)


class Build(build_ext):
    """Gives each module its own object files: some share a C source, and build at once."""

    def build_extension(self, ext: Extension) -> None:
        if self.compiler.compiler_type == "msvc":
            ext.extra_compile_args, ext.extra_link_args, ext.libraries = MSVC_FLAGS, [], []
        own = copy.copy(self)
        own.build_temp = os.path.join(self.build_temp, ext.name)
        build_ext.build_extension(own, ext)


def extensions() -> list[Extension]:
    sources = [
        Extension(
            ".".join(path.with_suffix("").parts),
            [path.as_posix()],
            include_dirs=["csrc", "subgrad/include", np.get_include()],
            define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
            extra_compile_args=FLAGS,
            extra_link_args=SANITIZE if DEBUG else [],
            libraries=["m"],
        )
        for path in sorted(Path("subgrad").rglob("*.pyx"))
    ]
    return cythonize(
        sources,
        nthreads=CORES,
        build_dir="build/debug" if DEBUG else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": DEBUG,
            "initializedcheck": DEBUG,
            "wraparound": False,
            "cdivision": True,
            "cpow": True,
            "auto_pickle": False,
        },
    )


# Where processes are spawned, as on macOS and Windows, each of Cython's imports this file again.
if __name__ == "__main__":
    setup(
        cmdclass={"build_ext": Build},
        options={"build_ext": {"parallel": CORES}},
        ext_modules=extensions(),
    )
