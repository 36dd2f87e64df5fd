from subgrad.methods.run import Run


def attempt(run: Run) -> bool:
    return False
