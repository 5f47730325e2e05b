"""Builds cfotool/kernels with the compiler that pip fetches. All else is in pyproject.toml."""

import compileall
import os
import platform
import subprocess
import sys
import zlib
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

FOLDER = Path("cfotool/kernels")
SOURCES, HEADERS = sorted(FOLDER.glob("*.cpp")), sorted(FOLDER.glob("*.h"))
# One library for each kind of processor, so that an install on a shared disk runs on every node.
PROCESSORS = {"baseline": "baseline"}
if platform.machine().lower() in ("x86_64", "amd64"):
    PROCESSORS |= {"avx2": "x86_64_v3", "avx512": "x86_64_v4-prefer_256_bit+evex512"}
FLAGS = "-std=gnu++20 -O3 -g0 -Wall -shared -fPIC -fvisibility=hidden -fno-exceptions -fno-rtti"
ARITHMETIC = "-ffp-contract=fast -fno-math-errno"  # NaN and infinity keep their meaning


class BuildKernels(build_ext):
    def run(self) -> None:
        super().run()
        if self.editable_mode:  # pip compiles the Python files only where it copies them
            compileall.compile_dir(FOLDER.parent, quiet=1)

    def build_extension(self, ext: Extension) -> None:
        target = Path(self.get_ext_fullpath(ext.name))
        target.parent.mkdir(parents=True, exist_ok=True)
        checksum = zlib.crc32(b"".join(path.read_bytes() for path in SOURCES + HEADERS))
        options = [*FLAGS.split(), *ARITHMETIC.split(), f"-DSOURCE_CHECKSUM={checksum}u"]
        cache = str(Path(self.build_temp).resolve())  # the home folder may be read-only
        caches = {"ZIG_GLOBAL_CACHE_DIR": cache, "ZIG_LOCAL_CACHE_DIR": cache}
        compiler = [sys.executable, "-m", "ziglang", "cc", *options, *ext.extra_compile_args]
        subprocess.run([*compiler, *ext.sources, "-o", target], env=caches | os.environ, check=True)


setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=[
        Extension(
            f"cfotool.kernels._{name}",
            [path.as_posix() for path in SOURCES],
            depends=[path.as_posix() for path in HEADERS],
            extra_compile_args=[f"-mcpu={processor}"],
        )
        for name, processor in PROCESSORS.items()
    ],
)
