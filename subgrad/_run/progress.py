"""The solver log of ``verbose=True``."""

from subgrad.model.result import Result

QUIET_SECONDS = 1.0


class Log:
    """Prints a line for each new point or iterate, and one a second otherwise."""

    def __init__(self) -> None:
        self._last = 0.0
        print(f"{'time':>9} {'nit':>9} {'nodes':>13} {'incumbent':>17} {'bound':>17} {'gap':>9}")

    def write(self, result: Result, *, improved: bool, final: bool) -> None:
        if improved or final or result.time >= self._last + QUIET_SECONDS:
            self._last = result.time
            print(
                f"{result.time:9.3f} {result.nit:9d} {result.nodes:13d} {result.fun:17.10g} "
                f"{result.bound:17.10g} {result.gap:9.2e}",
                flush=True,
            )
        if final:
            print(f"{result.message} (method {result.method})", flush=True)
