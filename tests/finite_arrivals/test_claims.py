"""Each claim that differs in the ledger, confirmed without the package's solvers."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

from notebooks.finite_arrivals.experiments import NAMES
from qlib.finite_arrivals import pattern


def chain(gaps, service, servers=1):
    """Exponential gaps, by the products in (4) and its form for several servers."""
    found, moments = np.ones(1), [(0.0, 0.0)]
    for arrived, gap in enumerate(gaps, 1):
        latest_first = service[:arrived][::-1]
        rates = np.append(0, np.minimum(np.arange(1, arrived + 1), servers) / latest_first)
        leaves = rates / (rates + 1 / gap)
        step = [
            np.append(np.cumprod(leaves[j:0:-1])[::-1], 1) * (1 - leaves[: j + 1])
            for j in range(1, arrived + 1)
        ]
        found = sum(
            share * np.pad(row, (0, arrived + 1 - len(row))) for share, row in zip(found, step, strict=True)
        )
        stages = latest_first[servers - 1 :] / servers
        ahead = np.cumsum(stages)
        moments.append((found[servers:] @ ahead, found[servers:] @ (ahead**2 + np.cumsum(stages**2))))
    wait, square = np.mean(moments, axis=0)
    makespan = sum(gaps) + moments[-1][0] + service[-1]  # for one server
    return SimpleNamespace(wait=wait, variance=square - wait**2, makespan=makespan)


def by_gaps(measure, size, load, servers=1):
    means = {key: pattern(name, size - 1, 1 / (load * servers)) for key, name in NAMES.items()}
    return {key: getattr(chain(gaps, np.ones(size), servers), measure) for key, gaps in means.items()}


def by_service(measure, size, load):
    gaps = np.full(size - 1, 1 / load)
    return {key: getattr(chain(gaps, pattern(name, size)), measure) for key, name in NAMES.items()}


def fluid(key, size, rate):
    """The recursion and the paper's general E(Y), in fractions."""
    gaps = [
        Fraction(round(rank)) * 2 / (size * Fraction(rate))
        for rank in pattern(NAMES[key], size - 1, size / 2)
    ]
    gaps = [1 / Fraction(rate)] * (size - 1) if key == "C" else gaps
    arrivals, departures = [0], [1]
    for gap in gaps:
        arrivals.append(arrivals[-1] + gap)
        departures.append(max(departures[-1], arrivals[-1]) + 1)
    weighted = sum(m * gap for m, gap in enumerate(gaps, 2))
    area = weighted - (size + Fraction(1, 2)) * arrivals[-1] + sum(departures) - departures[-1] / 2
    wait = (sum(departures) - sum(arrivals)) / size - 1
    return SimpleNamespace(makespan=departures[-1], time=area / size, wait=wait)


def order(values):
    return sorted(values, key=values.get)


@pytest.mark.parametrize(("measure", "peak"), [("wait", 1.6), ("variance", 2), ("makespan", 0.8)])
def test_spreads_rise_before_they_fall(measure, peak):
    light, middle, heavy = (np.ptp(list(by_gaps(measure, 20, load).values())) for load in (0.05, peak, 20))
    assert light < middle > heavy


def test_constant_gaps_lose_sooner_at_10_customers_than_at_4_or_20():
    assert [order(by_gaps("wait", size, 0.7))[0] for size in (4, 10, 20)] == ["C", "ID", "C"]


def test_three_servers_at_light_load():
    waits = by_gaps("wait", 40, 0.1, servers=3)
    assert waits["I"] < waits["D"]


def test_few_customers():
    assert order(by_gaps("variance", 4, 6.67))[:2] == ["ID", "D"]
    assert order(by_gaps("wait", 4, 2.22))[0] == "ID"
    for measure, size, load in [("wait", 4, 0.05), ("variance", 4, 0.05), ("variance", 10, 20)]:
        assert order(by_service(measure, size, load))[0] == "I"


def test_the_makespans_middle_ranks_change_with_the_load():
    assert order(by_gaps("makespan", 40, 0.5)) == ["I", "DI", "C", "ID", "D"]
    assert order(by_gaps("makespan", 40, 2)) == ["I", "ID", "C", "DI", "D"]


def test_the_fluid_order_is_not_the_exact_one():
    assert order(by_gaps("wait", 40, 4)) == ["D", "ID", "C", "DI", "I"]
    assert order(by_gaps("wait", 40, 20)) == ["D", "ID", "DI", "C", "I"]
    assert order(by_gaps("wait", 40, 0.3)) == ["C", "ID", "D", "I", "DI"]
    assert order({key: fluid(key, 40, "0.3").time for key in NAMES}) == ["C", "D", "ID", "DI", "I"]


def test_case_3_off_the_whole_numbers():
    decreasing = fluid("D", 10, "0.5")
    assert (decreasing.makespan, decreasing.time) == (Fraction("19.8"), Fraction("1.01"))
    assert fluid("I", 10, "0.55").time == Fraction(269, 220)


def test_the_fluid_spread_and_crossing():
    def lead(size, rate):
        return fluid("C", size, rate).time - fluid("D", size, rate).time

    assert lead(10, "1.106") < 0 < lead(11, "1.106")
    assert lead(4, "1.11") > 0 and fluid("C", 4, "1.11").wait < fluid("D", 4, "1.11").wait
    spreads = [np.ptp([float(fluid(key, 20, rate).time) for key in NAMES]) for rate in ("0.05", "1.6", "20")]
    assert spreads[0] < spreads[1] > spreads[2]


def test_a_fast_second_stage():
    waits = {key: chain(pattern(NAMES[key], 40)[1:], np.full(40, 0.25)).wait for key in ("I", "DI")}
    assert waits["I"] < waits["DI"]


def test_the_makespans_rise_per_zone_falls():
    def makespan(zones):
        means = 10 / np.arange(120 // zones, 0, -1)
        return zones * (means[0] + chain(means[1:], np.ones(len(means))).makespan)

    assert makespan(5) - makespan(4) == pytest.approx(27.9, abs=0.05)
    assert (makespan(120) - makespan(60)) / 60 == pytest.approx(5.9, abs=0.05)


def test_the_printed_ranges_skip_a_customer_at_an_odd_size():
    assert [m for m in range(2, 8) if not (m <= 7 / 2 or m >= (7 + 2) / 2)] == [4]
    assert sorted(pattern("increasing_decreasing", 6, 3.5)) == [1, 2, 3, 4, 5, 6]
