"""G-RAND against a literal reading of the paper, and the reasons given for its differences."""

import importlib
import itertools
import sys
from collections import defaultdict
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from notebooks.time_varying import experiments
from notebooks.time_varying.experiments import (
    FITTED,
    MINUTES,
    Instance,
    Settings,
    balanced_sample,
    grand,
    instances,
    make_queue,
    paper_half_widths,
    reference,
)
from qlib import AccuracyWarning
from qlib.distributions import Erlang, Exponential, Lognormal, fit_phase_type
from qlib.numerics.server_phases import counts
from qlib.time_varying import TimeVaryingQueue, simulate, solve, symbolic
from qlib.time_varying.published import arrival_counts
from qlib.time_varying.published import weighted_relative_error as wre
from qlib.time_varying.published.patience_phase import paper_rule
from tests.time_varying.stationary import stationary


def literal_steps(rate, servers, service, patience, room, step, steps, order, count):
    """Section 3.6 on a dictionary of states (k1, k2, b1, b2), for Poisson arrivals and two-phase laws.

    Returns the law of the queue's length before and after the last turn, and the abandonments.
    """
    rule = dict(zip(map(tuple, counts(room + 12, 2).vectors), paper_rule(room + 12, patience), strict=True))

    def apply(law, outcomes):
        after = defaultdict(float)
        for state, mass in law.items():
            for new, chance in outcomes(*state):
                after[new] += mass * chance
        return after

    def arrive(k1, k2, b1, b2):
        places = room - b1 - b2 if k1 + k2 == servers else 12
        return [((k1, k2, b1 + min(x, places), b2), chance) for x, chance in enumerate(poisson)]

    def start(k1, k2, b1, b2):
        if k1 + k2 == servers or not b1 + b2:
            return [((k1, k2, min(b1, room - b2), b2), 1.0)]
        options = zip([(k1 + 1, k2, b1 - 1, b2), (k1 + 1, k2, b1, b2 - 1)], rule[b1, b2], strict=True)
        return [(new, p * q) for middle, p in options if p for new, q in start(*middle)]

    @cache
    def finish(present, law, phase):
        """(finishers, those of them who move on, probability)."""
        mean, onward = -law.generator[phase, phase] * step, -law.generator[0, 1] / law.generator[0, 0]
        if count == "binomial":
            chances = stats.binom.pmf(range(present + 1), present, 1 - np.exp(-mean))
        else:
            chances = stats.poisson.pmf(range(present), present * mean).tolist()
            chances.append(1 - sum(chances))
        return [
            (done, on, chance * stats.binom.pmf(on, done, 0 if phase else onward))
            for done, chance in enumerate(chances)
            for on in range(done + 1)
        ]

    def turn(law, place, durations):
        def outcomes(*state):
            for done, on, chance in finish(state[place], durations, place % 2):
                after = [*state, 0]
                after[place] -= done
                after[place + 1] += on
                if chance:
                    yield tuple(after[:4]), chance

        return apply(law, outcomes)

    def lengths(law):
        return np.bincount([b1 + b2 for _, _, b1, b2 in law], list(law.values()), room + 1)

    poisson = stats.poisson.pmf(np.arange(12), rate * step)
    law, abandoned = {(0, 0, 0, 0): 1.0}, 0.0
    for _ in range(steps):
        law = apply(law, arrive)
        law = apply(law, start) if order == "immediate" else law
        served = apply(turn(turn(law, 1, service), 0, service), start)
        early = turn(served, 3, patience)
        law = turn(early, 2, patience)
        abandoned += (lengths(served) - lengths(law)) @ np.arange(room + 1)
    return lengths(early), lengths(law), abandoned


@pytest.mark.parametrize("count", ["binomial", "poisson"])
@pytest.mark.parametrize("order", ["printed", "immediate"])
@pytest.mark.parametrize("scv", [0.5, 3])
def test_every_variant_against_a_literal_state_by_state_version(order, count, scv):
    service, patience = fit_phase_type(1, 2, "creemers"), fit_phase_type(1.5, scv, "creemers")
    # The time 3 ends an epoch, so the early reading must carry over into the next.
    queue = TimeVaryingQueue(6, [2.5, 1], 2, service, patience, max_queue=3)
    for steps in (11, 12):
        early, end, abandoned = literal_steps(2.5, 2, service, patience, 3, 0.25, steps, order, count)
        for observe, law in {"end": end, "early": early}.items():
            found = solve(queue, steps / 4, "grand", step=0.25, order=order, count=count, observe=observe)
            mean = law @ np.arange(4)
            assert found.mean_queue[0] == pytest.approx(mean, rel=1e-6)
            assert found.queue_variance[0] == pytest.approx(end @ (np.arange(4) - mean) ** 2, rel=1e-6)
            assert found.abandonments[0] == pytest.approx(abandoned, rel=1e-6)


@pytest.mark.parametrize("option", [{"count": "poisson"}, {"observe": "early"}])
def test_the_variants_belong_to_grand(option):
    queue = TimeVaryingQueue(1, 1, 1, Exponential(1))
    with pytest.raises(ValueError, match="belong to method='grand'"):
        solve(queue, 1, **option)
    with pytest.raises(ValueError, match=next(iter(option))):
        solve(queue, 1, "grand", **dict.fromkeys(option, "other"))


def test_the_states_grow_faster_than_the_phases():
    assert [len(counts(25, phases).vectors) for phases in (1, 2, 3)] == [26, 351, 3276]


def test_the_counting_process_of_erlang_gaps_is_every_second_poisson_event():
    found = arrival_counts(fit_phase_type(1, 0.5), 1.3)[:, 0].ravel()
    assert_allclose(found, stats.poisson.pmf(np.arange(len(found)), 2.6), atol=1e-8)


@pytest.mark.parametrize(
    ("scv", "rule", "biased"),
    [(2, "paper", True), (2, "equilibrium", False), (0.5, "paper", True), (0.4, "paper", False)],
)
def test_only_the_equilibrium_rule_is_right_in_equilibrium(scv, rule, biased):
    """The error of (18) outlives the step. At SCV 0.4 there are three phases, and so the other rule."""
    patience = fit_phase_type(8, scv, "creemers")
    queue = TimeVaryingQueue(200, 0.35, 3, Exponential(10), patience)
    coarse, fine = (solve(queue, 200, "grand", step=step, rule=rule).mean_queue[0] for step in (0.1, 0.05))
    error = abs((2 * fine - coarse) / stationary(0.35, 3, 10, patience).mean_queue - 1)
    assert error > 2e-3 if biased else error < 2e-4


@pytest.mark.parametrize(("scv", "printed"), [(1, 0.120), (2, 0.117)])
def test_only_the_inferred_reading_gives_the_largest_errors_of_table_2(scv, printed):
    instance = Instance(scv, 6, 1.0, 10, 0.5)
    truth = reference(instance).day.mean_queue
    inferred, text = (
        wre(grand(instance, FITTED, how, 1)[0].mean_queue, truth) for how in ("inferred", "text")
    )
    assert inferred == pytest.approx(printed, abs=0.002)
    assert abs(text - printed) > 0.02


def test_the_half_width_printed_for_lognormal_service_is_that_of_lognormal_patience():
    """Table 6 has a maximum of 0.00923 for M/LN+PH and 0.00790 for M/PH+LN, at C² = 0.5."""
    queue = make_queue(Instance(0.5, 6, 0.5, 10, 0.95), "M/PH+LN")
    day = solve(queue, MINUTES)
    simulated = simulate(queue, day.times[day.queue_variance.argmax()], 3000)
    assert paper_half_widths(day).max() == pytest.approx(0.00923, abs=2e-5)
    assert paper_half_widths(simulated)[0] == pytest.approx(0.00923, rel=0.04)


def test_stored_results_that_no_longer_hold_are_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "experiments", experiments)
    monkeypatch.setitem(sys.modules, "plots", importlib.import_module("notebooks.time_varying.plots"))
    results = importlib.import_module("notebooks.time_varying.results")
    kept = results.stored()
    assert len(kept.errors.groupby(results.FACTORS)) == len(kept.references.groupby(results.FACTORS)) == 162
    assert results.confirm(kept, kept)["largest change"].max() == 0
    for column in ("mean", "M/PH+LN", "M/LN+LN"):
        with pytest.raises(ValueError, match="no longer hold"):
            results.confirm(
                kept, kept._replace(errors=kept.errors.assign(**{column: 1.2 * kept.errors[column]}))
            )
    with pytest.raises(ValueError, match="no longer hold"):
        results.confirm(kept, kept._replace(text=kept.text.assign(Max=1.2 * kept.text["Max"])))


def test_the_subset_is_balanced():
    subset = balanced_sample(Settings())
    assert len(instances(Settings())) == 162
    assert set(subset) < set(instances(Settings()))
    for first, second in itertools.combinations(["scv", "service_rate", "capacity", "load"], 2):
        assert len({(getattr(one, first), getattr(one, second)) for one in subset}) == 9


def test_changing_service_and_patience_converge_to_the_exact_answer():
    service = [fit_phase_type(1, 2, "creemers"), Erlang(2, 0.5)]
    queue = TimeVaryingQueue(
        6, [3, 5], [2, 3, 1], service, [Exponential(1), Exponential(3), Exponential(2)], [2, 0.6]
    )
    day, stepped = solve(queue, [2, 5], periodic=True), solve(queue, [2, 5], "grand", True, step=0.001)
    assert_allclose(stepped.mean_queue, day.mean_queue, rtol=4e-3)
    assert_allclose(stepped.wait_cdf([0.5, 3]), day.wait_cdf([0.5, 3]), atol=2e-3)


def test_other_laws_get_the_papers_fit_and_say_so():
    instance = Instance(2, 1, 1, 2, 0.5)
    with pytest.warns(AccuracyWarning, match="Lognormal"):
        day, _ = grand.__wrapped__(instance, "M/LN+LN", "text", 1)
    assert day.method == "grand_phase_type_fit"
    assert_allclose(day.mean_queue, grand(instance, "M/PH+PH", "text", 1)[0].mean_queue)


@pytest.mark.parametrize(("name", "scv"), [("coxian", 3.0), ("hypoexponential", 0.3), ("lognormal", 2.0)])
def test_derived_shapes_against_numerical_moments(name, scv):
    law = Lognormal(2, scv) if name == "lognormal" else fit_phase_type(2, scv, "creemers", 0.7)
    values = {symbolic.mu: 2, symbolic.scv: scv, symbolic.kappa: 0.7, symbolic.phases: 4}
    third = law.moment(3) - 6 * law.moment(2) + 16
    fourth = law.moment(4) - 8 * law.moment(3) + 24 * law.moment(2) - 48
    derived = [float(formula.subs(values)) for formula in symbolic.shape(name)]
    assert_allclose(derived, [third / law.variance**1.5, fourth / law.variance**2 - 3])
