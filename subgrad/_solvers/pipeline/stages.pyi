import numpy as np

from subgrad._base.arrays import Floats

def cheapest(
    inlet: Floats, outlet: Floats, beyond: Floats, modes: Floats
) -> tuple[Floats, np.ndarray]: ...
