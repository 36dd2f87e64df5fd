from subgrad._search.search import Bounder

class RelaxedBounder(Bounder):
    patience: int
    def solution(self) -> list[float]: ...
