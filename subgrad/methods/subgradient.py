from subgrad.methods.run import Run


def solve(run: Run) -> None:
    raise NotImplementedError
