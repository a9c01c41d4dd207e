"""The six models answer to the same words."""

import numpy as np
import pytest

import qlib
from qlib import appointments, finite_arrivals, iid_arrivals, priority, steady_state, time_varying
from qlib.distributions import Exponential

ONE = Exponential(1)
CASES = {
    steady_state: (steady_state.SteadyQueue(1.5, ONE, 2), (), "customers"),
    appointments: (appointments.AppointmentQueue(ONE, 4), (1.2,), "runs"),
    time_varying: (time_varying.TimeVaryingQueue(4, [1.5], [2], ONE), ([2, 4],), "runs"),
    priority: (priority.PriorityQueue([0.5, 1], 2, ONE), (), "customers"),
    finite_arrivals: (finite_arrivals.FiniteQueue(ONE, ONE, customers=5), (), "runs"),
    iid_arrivals: (iid_arrivals.IIDArrivalQueue(3, ONE, ONE), ([1, 2],), "runs"),
}
every_model = pytest.mark.parametrize("model", CASES, ids=lambda model: model.__name__)


@every_model
def test_solve_takes_a_method_and_its_result_has_an_error_and_quantiles(model):
    queue, arguments, _ = CASES[model]
    result = model.solve(queue, *arguments, method="exact")
    assert 0 <= np.max(result.error) < 1e-2
    if hasattr(result, "wait_cdf"):
        longest = np.max(result.wait_quantile(0.95))
        assert np.min(result.wait_cdf(longest)) == pytest.approx(0.95, abs=1e-4)


@every_model
def test_servers_can_be_changed_and_staff_takes_the_simulation_s_arguments(model):
    queue, _, effort = CASES[model]
    if hasattr(queue, "servers"):
        assert np.all(queue.with_servers(3).servers == 3)
    if hasattr(model, "staff"):
        staffed = model.staff(queue, 0.1, 0.9, seed=1, **{effort: 20_000})
        assert np.max(staffed.servers) > np.max(queue.servers)


def test_a_refusal_is_a_value_error():
    assert issubclass(qlib.OutOfReach, ValueError)
