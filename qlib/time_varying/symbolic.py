"""The paper's two phase-type fits (Section 3.2), and their skewness and kurtosis, derived with sympy.

G-RAND replaces a duration X of mean `mu` and squared coefficient of variation `scv` by exponential phases:

- Above an SCV of 1 it takes a Coxian law. A first phase of rate `rate_1` takes the share `kappa` of the mean,
  and with probability `beta` a second phase of rate `rate_2` follows.
- Below 1 it takes a hypoexponential law: `phases` phases in a row, the last of rate `rate_2` and the others
  of rate `rate_1`.

Each derivation starts from the moment generating function E exp(`theta` X). The derivatives of its logarithm
at 0 are the cumulants. Setting the first two equal to the given mean and variance fixes the parameters, and
the next two give the shape of the fitted law.

>>> coxian_fit()[beta].subs({scv: 2, kappa: sp.Rational(1, 2)})
1/4
"""

from functools import cache

import sympy as sp

__all__ = [
    "beta",
    "coxian_fit",
    "coxian_transform",
    "cumulant",
    "hypoexponential_fit",
    "hypoexponential_transform",
    "kappa",
    "mu",
    "phases",
    "rate_1",
    "rate_2",
    "scv",
    "shape",
    "theta",
]

mu, scv, kappa, beta = sp.symbols("mu c kappa beta", positive=True)
"""c stands for the paper's C², so that its powers print plainly."""
rate_1, rate_2 = sp.symbols("lambda_1 lambda_2", positive=True)
phases = sp.Symbol("Z", positive=True)
theta = sp.Symbol("theta")


def coxian_transform() -> sp.Expr:
    """E exp(theta X), for a first phase that is followed by a second with probability beta.

    Its first two cumulants are the mean (3) and the variance (4).
    """
    return rate_1 / (rate_1 - theta) * (1 - beta + beta * rate_2 / (rate_2 - theta))


def hypoexponential_transform() -> sp.Expr:
    """E exp(theta X), for Z - 1 phases of one rate followed by a last phase of another.

    Its first two cumulants are the mean (8) and the variance (9).
    """
    return (1 - theta / rate_1) ** (1 - phases) / (1 - theta / rate_2)


def cumulant(transform: sp.Expr, order: int) -> sp.Expr:
    """The derivative of this `order` of log(`transform`) at 0: the mean for 1, and the variance for 2."""
    return sp.factor(sp.diff(sp.log(transform), theta, order).subs(theta, 0))


def _two_moments(transform: sp.Expr) -> list[sp.Expr]:
    return [cumulant(transform, 1) - mu, cumulant(transform, 2) - scv * mu**2]


@cache
def coxian_fit() -> dict[sp.Symbol, sp.Expr]:
    """(2), (5) and (6): the first phase takes a share kappa of the mean, and two moments fix the rest."""
    first = {rate_1: 1 / (mu * kappa)}
    equations = [equation.subs(first) for equation in _two_moments(coxian_transform())]
    (solution,) = sp.solve(equations, [rate_2, beta], dict=True)
    return first | {name: sp.factor(value) for name, value in solution.items()}


@cache
def hypoexponential_fit() -> dict[sp.Symbol, sp.Expr]:
    """(10) and (11): both rates of the hypoexponential fit, whose number of phases is Z = ⌈1 / C²⌉.

    In the means of the phases, the two moments are a linear and a quadratic equation. Of the two solutions,
    the paper's is the one whose last phase is the shorter.
    """
    means = sp.symbols("m_1 m_2")
    inverse = {rate_1: 1 / means[0], rate_2: 1 / means[1]}
    equations = [sp.expand(equation.subs(inverse)) for equation in _two_moments(hypoexponential_transform())]
    example = {mu: 1, phases: 3, scv: sp.Rational(2, 5)}
    shorter = min(sp.solve(equations, means, dict=True), key=lambda found: found[means[1]].subs(example))
    return {rate: sp.simplify(value.subs(shorter)) for rate, value in inverse.items()}


@cache
def shape(law: str) -> tuple[sp.Expr, sp.Expr]:
    """The skewness and excess kurtosis of the "coxian" or "hypoexponential" fit, or the "lognormal" law.

    They are the third and fourth cumulants, divided by that power of the standard deviation: Tables 5 and 8.
    The lognormal law has the parameters (35) and (36).
    """
    if law == "lognormal":
        # By (35) and (36), E X^n = mu^n (1 + C²)^(n (n - 1) / 2).
        transform = sum(
            (mu * theta) ** n * (1 + scv) ** (n * (n - 1) // 2) / sp.factorial(n) for n in range(5)
        )
        fit = {}
    elif law == "coxian":
        transform, fit = coxian_transform(), coxian_fit()
    elif law == "hypoexponential":
        transform, fit = hypoexponential_transform(), hypoexponential_fit()
    else:
        raise ValueError(f"law must be 'coxian', 'hypoexponential' or 'lognormal', got {law!r}")
    third, fourth = (sp.factor(cumulant(transform, order).subs(fit) / mu**order) for order in (3, 4))
    return third / scv ** sp.Rational(3, 2), fourth / scv**2
