"""The study and the roster notebook on files like those of users. Each sentence of a report is a claim."""

import re

import numpy as np
import pandas as pd
import pytest

from qlib.distributions import Gamma, Lognormal
from qlib.time_varying import WEEKDAYS, erlang_c_staff, summarize
from qlib.workbook import percent
from tests.workbook.studies import run_study

SMALL = {"arrivals_per_hour": "20,40", "opens": "09:00", "closes": "11:00", "interval": 60}


@pytest.fixture(autouse=True)
def shorter_simulations(monkeypatch):
    monkeypatch.setattr("qlib.time_varying.decisions.targets.CUSTOMERS", 100_000)
    monkeypatch.setattr("qlib.time_varying.decisions.comparison.CUSTOMERS", 100_000)


def study(**parameters):
    return run_study("time_varying/study", **{"runs": 200} | parameters)


def roster(**parameters):
    return run_study("time_varying/roster", **parameters)


def written(tmp_path, name="log.csv", **columns):
    pd.DataFrame(columns).to_csv(tmp_path / name, index=False)
    return str(tmp_path / name)


def every(minutes, rows, start="2024-03-18 09:00"):
    return pd.date_range(start, periods=rows, freq=f"{minutes}min")


def counts_file(tmp_path, counts, minutes=60, start="2024-03-18 09:00", dates=None):
    """The parameters for a file with a row of `counts` per day, by default from a Monday on."""
    dates = every(1440, len(counts), start) if dates is None else dates
    times = dates.to_numpy()[:, None] + np.arange(np.shape(counts)[1]) * np.timedelta64(minutes, "m")
    return {"file": written(tmp_path, t=times.ravel(), n=np.ravel(counts)), "time": "t", "count": "n"}


def served(arrivals, servers, mean, patience, rng):
    """The waits at a constant number of servers, and who gave up. It shares no code with the library."""
    free, waits, left = np.zeros(servers), [], []
    for time in arrivals:
        wait, limit = max(free.min() - time, 0), rng.exponential(patience)
        if wait <= limit:
            free[free.argmin()] = time + wait + rng.exponential(mean)
        waits.append(min(wait, limit))
        left.append(wait > limit)
    return np.array(waits), np.array(left)


def test_the_examples_patience_is_not_lent_to_another_day():
    own = {"arrivals_per_hour": "24,24", "interval": 300, "mean": 30, "wait": 30}
    run = study(**own)
    assert run.names["patience"] is None and run.names["best"].servers.mean() > 12
    assert "Nobody gives up" in run.text and "WARNING" not in run.text
    assert "WARNING: The target is met only because customers give up" in study(**own, mean_patience=6).text


def test_where_holds_for_service_and_patience_too(tmp_path):
    queues, outcomes = ["Info", "Sales"] * 4, ["served"] * 6 + ["abandoned"] * 2
    talks, waits = [40, 400, 60, 800, 80, 600, 0, 0], [5, 100] * 4
    file = written(tmp_path, arrival=every(3, 8), queue=queues, outcome=outcomes, talk_s=talks, wait_s=waits)
    rows = {"where": "queue=Sales", "served": "outcome=served", "abandoned": "outcome=abandoned"}
    found = study(file=file, time="arrival", column="talk_s", wait_column="wait_s", unit="s", **rows).headline
    assert (found["mean_service"], found["mean_patience_used"]) == pytest.approx((10, 400 / 60))


def test_averages_per_interval_are_weighted(tmp_path):
    file = written(tmp_path, Interval=every(30, 4), Offered=[10, 90, 100, 10], AHT=[280, 320, 340, 260])
    run = study(file=file, time="Interval", count="Offered", column="AHT", unit="s", scv=0.5)
    assert (60 * run.names["service"].mean, run.names["service"].scv) == pytest.approx(
        (324.76, 0.5), abs=0.01
    )


def test_unix_times_and_service_from_start_and_end(tmp_path):
    file = written(tmp_path, at=1710752400 + 600 * np.arange(6))
    assert study(file=file, time="at", unit="s").names["arrivals"].customers == pytest.approx(6)
    answered, ended = every(5, 6, "2024-03-18 09:01"), every(5, 6, "2024-03-18 09:04")
    file = written(tmp_path, arrived=every(5, 6), answered=answered, ended=ended)
    assert study(file=file, time="arrived", start="answered", end="ended").headline[
        "mean_service"
    ] == pytest.approx(3)


def test_erlang_c_is_not_said_to_understaff_for_a_short_dip():
    run = study()
    assert run.names["plan"].at["12:00", "Erlang C"] == "dips"
    assert run.headline["erlang_c_understaffed_intervals"] == 0


def test_hourly_counts_of_many_days_give_their_variation(tmp_path):
    rng = np.random.default_rng(0)
    given = counts_file(tmp_path, rng.poisson(rng.gamma(25, 1 / 25, (180, 1)) * [20, 30]))
    for run in (study(**given, per="interval"), roster(**given)):
        assert run.names["queue"].volume_scv.mean() == pytest.approx(0.04, abs=0.015)


def test_a_plan_from_a_table_of_shifts_is_tested_on_unseen_days(tmp_path):
    counts = np.random.default_rng(0).poisson(np.repeat([[10], [15]], [15, 5], axis=0) * [1, 2, 2, 1])
    given = counts_file(tmp_path, counts, 30)
    table = {
        "Start": ["09:00", "09:00"],
        "End": ["11:00", "10:30"],
        "Cost": [40, 30],
        "Max people": [3, None],
    }
    lunch = {"Lunch start": ["10:00", None], "Lunch end": ["10:30", None]}
    run = roster(**given, shifts_file=written(tmp_path, "shifts.csv", **table, **lunch), shift_hours=8)
    a, b = run.names["chosen"].people
    assert (
        run.names["detail"].servers.tolist() == [a + b, a + b, b, a]
        and run.headline["cost"] == 40 * a + 30 * b
    )
    assert run.names["found"].days.customers.tolist() == counts[15:].sum(axis=1).tolist()
    busier = counts[15:].mean() / counts[:15].mean() - 1
    assert f"misses its target in the replay. Those days were {busier:.0%} busier" in run.text
    assert "Do not adopt" in run.text and "shift_hours is ignored" in run.text
    with pytest.raises(ValueError, match="on duty from 10:30 to 11:00"):
        roster(**given, shifts_file=written(tmp_path, "short.csv", start=["09:00"], end=["10:30"]))


def test_a_weekday_that_fails_is_named_and_week_mends_it(tmp_path):
    volumes = np.tile([[1.4], [1], [1], [1], [1]], (8, 1))
    counts = np.random.default_rng(0).poisson(volumes * [200, 200])
    given = counts_file(
        tmp_path, counts, dates=pd.bdate_range("2024-01-01 09:00", periods=40, normalize=False)
    )
    given |= {"interval": 60, "shift_hours": 2}
    one, week = roster(**given), roster(**given, week=True)
    assert one.headline["worst_weekday"] == "Monday" and one.headline["worst_weekday_level"] < 0.65
    assert re.search(
        r"WARNING: The plan misses its target on Mondays. On 8 Mondays.*on 8 of them. Set week", one.text
    )
    assert "WARNING" not in week.text, week.text
    assert week.headline["worst_weekday_level"] > 0.75
    table = week.names["found"].weekdays
    assert list(table.index) == list(WEEKDAYS[:5]) and table["promised level"].min() >= 0.8
    assert week.headline["paid_hours"] == pytest.approx(table["paid hours"].mean())
    assert {"table weekdays", "table days"} <= set(week.names["study"]._handout.exhibits)
    assert (
        "misses its target on Mondays"
        in study(
            **counts_file(tmp_path, counts, dates=one.names["complete"].index), interval=60, per="day"
        ).text
    )


def test_a_last_slot_of_five_minutes_is_planned_for_as_it_is(tmp_path):
    counts = np.random.default_rng(0).poisson(20, (16, 7))
    run = roster(**counts_file(tmp_path, counts, 5), mean=4, mean_patience=5, shift_hours=0.5)
    last = run.names["detail"].iloc[-1]
    assert min(last["delivered level"], last["promised level"]) >= 0.6
    assert last["Erlang C promised level"] < 0.2 and "time for training" not in run.text


def test_daily_totals_need_opening_hours(tmp_path):
    file = written(tmp_path, day=pd.date_range("2024-01-01", periods=12).date, n=100)
    with pytest.raises(ValueError, match="no times of day"):
        roster(file=file, time="day", count="n")
    run = roster(file=file, time="day", count="n", opens="09:00", closes="13:00", shift_hours=4)
    assert "WARNING: The file has no times of day" in run.text
    assert run.names["queue"].arrival_rates == pytest.approx(100 / 240)


def test_sundays_queue_does_not_pass_to_the_next_saturday(tmp_path):
    counts = np.full((16, 24), 6)
    counts[13, -2:] = 100
    dates = pd.bdate_range("2024-01-06", periods=16, freq="C", weekmask="Sat Sun")
    given = counts_file(tmp_path, counts, dates=dates) | {
        "interval": 120,
        "shift_hours": 12,
        "break_minutes": 0,
    }
    run = roster(**given, mean=25, wait=60)
    days = run.names["found"].days["answered in time"]
    assert "(from too few days to give a margin)" in run.text
    assert days.iloc[1] < 0.5 and days.iloc[2] == pytest.approx(days.iloc[0], abs=0.02) and days.iloc[2] > 0.8
    with pytest.raises(ValueError, match="all seven weekdays"):
        roster(**given, week=True)


def test_rounded_rules_and_days_of_shifts_that_are_ignored_are_named(tmp_path):
    text = roster(arrivals_per_hour=20, closes="17:00", interval=60, shift_hours=8.5).text
    assert "a shift of 510 minutes becomes 480" in text and "set interval to 30" in text
    file = written(tmp_path, start=["09:00", "09:00"], end="11:00", days=["Mon-Fri", "Sat"], cost=[10, 20])
    assert "WARNING: Some shifts exist on some days only" in roster(**SMALL, shifts_file=file).text
    week = roster(**SMALL, shifts_file=file, week=True).names["plan"].shifts
    assert (week.cost / week.people).to_dict() == dict(zip(WEEKDAYS, [10] * 5 + [20], strict=False))


@pytest.mark.parametrize("run", [study, roster])
def test_an_hour_that_was_open_twice_gets_a_plan_and_a_note(run, tmp_path):
    counts = np.random.default_rng(0).poisson([0, 20], (20, 2))
    counts[[3, 9], 0] = 12
    assert (
        "Around 09:00 customers came on few of the days"
        in run(**counts_file(tmp_path, counts), interval=60).text
    )


def test_a_day_that_repeats_with_a_varying_volume_is_simulated():
    run = study(
        arrivals_per_hour="10,140,100",
        periodic=True,
        opens="00:00",
        closes="24:00",
        interval=240,
        mean=6.4,
        volume_scv=0.07,
        per="interval",
    )
    assert run.names["best"].evidence.method == "simulation" and "decided by simulation" in run.text


def test_each_names_its_law_and_takes_another():
    for run, default, other in ((study, Gamma, Lognormal), (roster, Lognormal, Gamma)):
        for law, passed in ((default, {}), (other, {"law": other.__name__.lower()})):
            found = run(**SMALL, scv=0.7, **passed)
            assert found.names["service"] == law(5, 0.7) and f": {law.__name__.lower()}, with" in found.text


@pytest.mark.parametrize("run", [study, roster])
def test_the_record_agrees_with_the_roster_that_was_worked_and_with_no_other(run, tmp_path):
    rng, days = np.random.default_rng(0), []
    for date in every(1440, 40):
        arrivals = np.sort(rng.uniform(0, 120, rng.poisson(100)))
        waits, left = served(arrivals, 4, 5, 4, rng)
        times = (date + pd.to_timedelta(arrivals, "min")).floor("s")
        days.append(pd.DataFrame({"t": times, "waited": waits, "outcome": np.where(left, "left", "served")}))
    log = pd.concat(days)
    tests = log.iloc[::2].assign(outcome="test")
    given = {
        "file": written(tmp_path, **pd.concat([log, tests], ignore_index=True)),
        "time": "t",
        "interval": 120,
    }
    given |= {"wait_column": "waited", "unit": "min", "served": "outcome=served", "abandoned": "outcome=left"}
    worked, other = run(**given, roster=[4]), run(**given, roster=[6])
    level = ((log.waited <= 0.5) & (log.outcome == "served")).mean()
    assert (
        f"{level:.1%} were served within 0.5 min, and {(log.outcome == 'left').mean():.1%} gave up"
        in worked.text
    )
    assert (
        worked.names["arrivals"].customers == pytest.approx(100, abs=4)
        and "neither served nor" in worked.text
    )
    assert worked.names["past"].service_level == pytest.approx(level, abs=0.03)
    assert (worked.names["agrees"], other.names["agrees"]) == (True, False)


def test_the_people_of_a_table_are_the_roster_that_was_worked(tmp_path):
    """Mondays had 6 servers and Tuesdays 3, so no single roster would agree with the record."""
    rng, days = np.random.default_rng(0), []
    for date in pd.bdate_range("2024-01-01 09:00", periods=40, freq="C", weekmask="Mon Tue", normalize=False):
        arrivals = np.sort(rng.uniform(0, 120, rng.poisson(100)))
        waits, left = served(arrivals, [6, 3][date.day_of_week], 5, 4, rng)
        times = (date + pd.to_timedelta(arrivals, "min")).floor("s")
        days.append(pd.DataFrame({"t": times, "waited": waits, "outcome": np.where(left, "left", "served")}))
    given = {"file": written(tmp_path, **pd.concat(days, ignore_index=True)), "time": "t", "interval": 120}
    given |= {"wait_column": "waited", "unit": "min", "served": "outcome=served", "abandoned": "outcome=left"}
    given |= {"opens": "09:00", "closes": "11:00"}

    def with_people(people, week=True):
        table = {"start": "09:00", "end": "11:00", "days": ["Mon", "Tue"], "people": people}
        return roster(**given, shifts_file=written(tmp_path, "shifts.csv", **table), week=week)

    run = with_people([6, 3])
    assert run.names["agrees"] and not with_people([6, 6]).names["agrees"]
    assert run.names["found"].weekdays["worked paid hours"].tolist() == [12, 6]
    fewer = run.headline["paid_hours"] - 9
    assert re.search(f"was worked takes {fewer:g} paid hours less a day.*worst weekday is Tuesday", run.text)
    assert "differs between weekdays, so it needs a plan for each" in with_people([6, 3], week=False).text


def test_weekdays_that_the_replay_does_not_hold_are_named(tmp_path):
    given = counts_file(tmp_path, np.full((4, 1), 20)) | {"count_interval": "1h", "interval": 60}
    text = roster(**given, shift_hours=1, week=True).text
    assert "The replay holds no Monday, Tuesday or Wednesday" in text and "worst weekday is" not in text


def test_lunches_in_a_table_are_planned_around(tmp_path):
    table = {"start": ["08:00", "11:30"], "end": ["16:30", "20:00"]}
    table |= {"Lunch start": ["12:00", "15:00"], "Lunch end": ["13:00", "16:00"], "Skill": "any"}
    run = roster(shifts_file=written(tmp_path, **table), arrivals_per_hour="40,120,120,40", per="interval")
    assert run.names["chosen"].people.tolist() == [14, 14] and "not used: 'Skill'" in run.text


@pytest.mark.parametrize("seed", range(3))
def test_no_sentence_of_the_study_is_false(seed):
    rng = np.random.default_rng(seed)
    per, level = ["day", "interval", "moment"][seed], rng.choice([0.7, 0.9]).item()
    given = {
        "arrivals_per_hour": rng.integers(5, 90, 4).tolist(),
        "closes": "12:00",
        "interval": 60,
        "mean_patience": 9,
    }
    run = study(
        **given,
        per=per,
        service_level=level,
        volume_scv=0.06 * (seed == 0),
        roster=rng.integers(3, 9, 2).tolist(),
    )
    rosters = run.names["rosters"]
    assert (
        rosters["Erlang C"].servers.tolist() == erlang_c_staff(rosters["ours"], 0.5, level).servers.tolist()
    )
    claims = re.findall(
        r"answers (\S+) of all .*? and (\S+) in its worst .*? target in (\w+) of its (\d+)", run.text
    )
    for queue, claim in zip(rosters.values(), claims, strict=True):
        day = summarize(queue, 0.5)
        levels = day.intervals.service_level
        missed = str((levels < level).sum() or "none")
        assert claim == (percent(day.service_level), percent(levels.min()), missed, str(len(levels)))
    assert not re.search(r"\b0\.\d+ predicted|± 0\.0 |\bnan\b| 1 (hours|intervals|servers)", run.text)
    extra = rosters["Erlang C"].servers.sum() - rosters["ours"].servers.sum()
    price = f"{abs(extra)} hours? {'more' if extra > 0 else 'less'}" if extra else "as many hours"
    assert re.search(f"Staff {rosters['ours'].servers.sum()} server hours.*Erlang C, takes {price}", run.text)


@pytest.mark.parametrize("seed", range(2))
def test_no_sentence_of_the_roster_is_false(seed, tmp_path):
    """One shift spans the day, so that the plain simulator above can replay both plans."""
    rng, week = np.random.default_rng(seed), bool(seed % 2)
    counts = rng.poisson(np.tile(rng.uniform(20, 50, (7, 1)), (4, 2)) * rng.gamma(30, 1 / 30, (28, 1)))
    given = counts_file(tmp_path, counts) | {
        "interval": 60,
        "shift_hours": 2,
        "mean_patience": 9,
        "week": week,
    }
    run, again = roster(**given), roster(**given, seed=7)
    assert again.headline["delivered_level"] == pytest.approx(run.headline["delivered_level"], abs=0.01)
    claims = re.findall(
        r"delivers ([\d.]+)%[^%]*? on (\w+) of them. Its worst weekday is (\w+), with ([\d.]+)%. "
        r"Its worst day gets \4%",  # each weekday is replayed once
        run.text,
    )
    people = {name: np.resize(own.shifts.people, 7) for name, own in run.names["plans"].items()}
    for servers, (level, missed, weekday, worst) in zip(people.values(), claims, strict=True):
        levels = np.zeros(7)
        for day, own in enumerate(counts[21:]):
            for _ in range(40):
                arrivals = np.sort(60 * (np.repeat([0, 1], own) + rng.random(own.sum())))
                waits, left = served(arrivals, servers[day], 5, 9, rng)
                levels[day] += np.mean((waits <= 0.5) & ~left) / 40
        assert float(level) / 100 == pytest.approx(
            np.average(levels, weights=counts[21:].sum(axis=1)), abs=0.02
        )
        assert (levels < 0.75).sum() <= int(missed.replace("none", "0")) <= (levels < 0.85).sum()
        assert [float(worst) / 100, levels[WEEKDAYS.index(weekday)]] == pytest.approx(
            [levels.min()] * 2, abs=0.05
        )
    extra = 2 * (people["Erlang C"].mean() - people["ours"].mean())
    assert run.headline["paid_hours"] == pytest.approx(2 * people["ours"].mean())
    assert re.search(
        f"takes {abs(extra):.1f}".removesuffix(".0") + f" paid hours? {'more' if extra > 0 else 'less'}"
        if extra
        else "takes as much",
        run.text,
    )
    assert ("Do not adopt" in run.text) <= (run.headline["delivered_level"] < 0.8)
    assert not re.search(r" 1 (shifts|days|people|hours)|± 0\.0 |100\.0%|\bnan\b", run.text)
