"""The public formulas, against the laws that they fit, against `solve`, and with bad arguments."""

import numpy as np
import pytest
from scipy import stats

from qlib.appointments import AppointmentQueue, published, solve
from qlib.distributions import Gamma

FITS = ["phase_type", "weibull", "lognormal"]


def mixture(mean, variance, fit):
    """The fitted law, rebuilt from its public parameters as weighted scipy laws."""
    p = published.fit_parameters(mean, variance, fit)
    if fit == "weibull":
        return [(1, stats.weibull_min(p["alpha"], scale=1 / p["lam"]))]
    if fit == "lognormal":
        return [(1, stats.lognorm(p["tau"], scale=np.exp(p["mu"])))]
    if "k" in p:
        return [
            (w, stats.gamma(p["k"] - less, scale=1 / p["mu"])) for w, less in ((p["p"], 1), (1 - p["p"], 0))
        ]
    return [(p["alpha"], stats.expon(scale=1 / p["mu1"])), (1 - p["alpha"], stats.expon(scale=1 / p["mu2"]))]


@pytest.mark.parametrize("variance", [40, 500])
@pytest.mark.parametrize("fit", FITS)
def test_excess_moments_equal_quadrature_in_minutes(fit, variance):
    parts = mixture(15, variance, fit)
    assert [sum(w * law.moment(k) for w, law in parts) for k in (1, 2)] == pytest.approx([15, 225 + variance])
    true = [sum(w * law.expect(lambda y, k=k: (y - 20) ** k, lb=20) for w, law in parts) for k in (1, 2)]
    assert published.excess_moments(15, variance, 20, fit) == pytest.approx(true, rel=1e-6)
    first, second = published.excess_moments(15, variance, [0, 20], fit)
    assert [*first, *second] == pytest.approx([15, true[0], 225 + variance, true[1]], rel=1e-6)


@pytest.mark.parametrize("fit", FITS)
def test_the_algorithms_step_by_step_equal_solve(fit):
    means, variances, gaps = np.array([10, 20, 5, 12]), np.array([30, 600, 10, 50]), [12, 0, 31]
    r, v, loss = [means[0]], [variances[0]], 0
    for gap, mean, variance in zip(gaps, means[1:], variances[1:], strict=True):
        loss += published.loss_term(r[-1], v[-1], gap, 0.3, fit)
        wait, square = published.excess_moments(r[-1], v[-1], gap, fit)
        r, v = [*r, wait + mean], [*v, square - wait**2 + variance]
    result = solve(AppointmentQueue(list(map(Gamma, means, variances / means**2)), None, 0.3), gaps, fit)
    assert np.allclose(published.sojourn_moments(means, variances, gaps, fit), [r, v], rtol=1e-12)
    assert np.allclose([result.waiting + means, result.waiting_variances + variances], [r, v], rtol=1e-12)
    assert [published.loss(means, variances, gaps, 0.3, fit), result.loss] == pytest.approx([loss, loss])


def test_fixed_durations():
    assert published.excess_moments(3, 0, 1) == (2, 4)
    assert published.excess_moments(0, 0, 1) == (0, 0)
    assert published.loss(1, 0, []) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: published.excess_moments(-1, 1, 1), "mean must"),
        (lambda: published.excess_moments(1, -1, 1), "variance must"),
        (lambda: published.excess_moments(0, 1, 1), "mean 0 has no variance"),
        (lambda: published.excess_moments(1, 1, -1), "gap must"),
        (lambda: published.excess_moments(1, 1, 1, "weibul"), "did you mean 'weibull'"),
        (lambda: published.fit_parameters(1, 0), "variance must be above 0"),
        (lambda: published.sojourn_moments([1, 1], 1, [1, 1]), "3 for 2 gaps, got 2"),
        (lambda: published.loss(1, 1, [1], idle_weight=2), "idle_weight"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
