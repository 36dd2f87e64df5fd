import numpy as np
import scipy.optimize

import subgrad

OURS = {"method": subgrad.scipy_method, "bounds": [(0, 9)] * 2}


def f(x):
    return ((x - [2.6, 7.2]) ** 2).sum()


def test_basinhopping_drives_the_method():
    result = scipy.optimize.basinhopping(f, np.zeros(2), niter=3, minimizer_kwargs=OURS)
    assert result.success and result.x.tolist() == [3, 7]


def test_basinhopping_goes_on_without_a_point():
    empty = OURS | {"bounds": [(0.2, 0.8)] * 2}
    with np.errstate(invalid="ignore"):
        result = scipy.optimize.basinhopping(f, np.zeros(2), niter=2, minimizer_kwargs=empty)
    assert not result.success and result.fun == np.inf


def test_a_direct_call_gives_integers():
    assert scipy.optimize.minimize(f, np.zeros(2), **OURS).x.dtype == np.int64
