"""Run all benchmarks, or the named ones, and print one Markdown table.

The exit status is 1 if a benchmark failed or a figure missed its target.
"""

from __future__ import annotations

import argparse
import os
import pkgutil
import platform
import sys
import traceback
from importlib import import_module
from pathlib import Path

from benchmarks import harness


def main() -> int:
    modules = (import_module(f"benchmarks.{name}") for name in _module_names())
    benchmarks = {module.__name__.split(".")[-1]: module.measure for module in modules if hasattr(module, "measure")}
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="any of: " + ", ".join(benchmarks))
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that they run")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in benchmarks]:
        parser.error(f"there is no benchmark {unknown[0]}; choose from {', '.join(benchmarks)}")

    print(f"{os.cpu_count()} cores, {platform.system()} {platform.machine()}, Python {platform.python_version()}\n")
    print(harness.HEADER, flush=True)
    passed = True
    for name in arguments.names or benchmarks:
        try:
            passed &= harness.show(benchmarks[name](arguments.quick))
        except Exception as error:  # one broken benchmark must not cost the figures of the others
            traceback.print_exc()
            harness.show([harness.Figure(f"{name} **failed**", None, None, note=str(error).partition("\n")[0])])
            passed = False
    return 0 if passed else 1


def _module_names() -> list[str]:
    found = pkgutil.iter_modules([str(Path(__file__).parent)])
    return sorted(module.name for module in found if not module.ispkg and not module.name.startswith("_"))


if __name__ == "__main__":
    sys.exit(main())
