"""Puts the engine into the wheel when dist.py names one. Any other build stays pure Python."""

import os
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class EngineHook(BuildHookInterface):  # type: ignore[misc]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if folder := os.environ.get("ALLMEND_WHEEL_ENGINE"):
            machine = os.environ["ALLMEND_WHEEL_MACHINE"]
            build_data["force_include"][folder] = "allmend_chain/engine/bin"
            build_data["pure_python"] = False
            # The engine is linked statically, so any C library will do.
            build_data["tag"] = f"py3-none-manylinux_2_17_{machine}.musllinux_1_1_{machine}"
