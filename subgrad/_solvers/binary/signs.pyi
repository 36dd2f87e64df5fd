from subgrad._solvers.binary.dual_form import DualForm

class SignTree:
    def __init__(self, form: DualForm) -> None: ...
