from subgrad.core.search import Bounder

class RelaxedBounder(Bounder):
    patience: int
    def solution(self) -> list[float]: ...
