from subgrad._expr.formulas import Formulas
from subgrad._expr.graph import Form

def eliminate(model: Formulas) -> tuple[Formulas, dict[int, Form]]: ...
