from subgrad.model.problem import Problem

class Rules:
    def __init__(self, problem: Problem) -> None: ...
