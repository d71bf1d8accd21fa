"""Watch JAX compile. As a program, it runs `zoo` commands, joined by +, and prints what each took as JSON."""

import contextlib
import io
import json
import sys
import time

import jax

from zoo.cli import main


class Compiling:
    """From its making on."""

    def __init__(self) -> None:
        self.programs = 0
        self._spans: list[tuple[float, float]] = []
        jax.monitoring.register_event_duration_secs_listener(self._heard)

    def _heard(self, event: str, duration_secs: float, **details: object) -> None:
        if event.startswith("/jax/core/compile/"):
            self._spans.append((time.perf_counter() - duration_secs, time.perf_counter()))
            self.programs += event.endswith("backend_compile_duration")

    @property
    def seconds(self) -> float:
        """During which anything was being traced, lowered or compiled."""
        total = reached = 0.0
        for began, ended in sorted(self._spans):
            total, reached = total + max(0, ended - max(began, reached)), max(reached, ended)
        return total


if __name__ == "__main__":
    found = []
    for command in "\0".join(sys.argv[1:]).split("\0+\0"):
        watch, began = Compiling(), time.perf_counter()
        with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.redirect_stderr(io.StringIO()) as errors:
            if main(command.split("\0")) not in (0, 3):
                sys.exit(errors.getvalue())
        took = {"seconds": time.perf_counter() - began, "compiling": watch.seconds, "programs": watch.programs}
        found.append(json.loads(output.getvalue()) | took)
    print(json.dumps(found))
