from subgrad._expr.formulas import Formulas
from subgrad._expr.graph import Form

def eliminate(model: Formulas, careful: bool = True) -> tuple[Formulas, dict[int, Form]]: ...
