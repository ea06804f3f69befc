import datetime

import pytest

from orderloom import InputError
from orderloom.files import times
from orderloom.files.documents import parse_document
from tests.support import problem_of


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        ("90 s", 90),
        ("2 min", 120),
        ("1.5 h", 5400),
        ("8h", 28_800),
        ("1h30", 5400),
        ("1 Hour, 30 Mins.", 5400),
        ("3 days", 259_200),
        ("1 200 s", 1200),
        ("36:00:30", 129_630),
        (datetime.time(0, 1, 30), 90),
        (datetime.timedelta(hours=30), 108_000),
        (datetime.datetime(1900, 1, 1, 6), 108_000),
    ],
)
def test_a_length_of_time_becomes_seconds(cell, seconds):
    assert times.has_unit(cell)
    assert times.to_seconds(cell, None) == seconds


@pytest.mark.parametrize(
    ("cell", "complaint"),
    [
        ("1:30", "could mean 1 h 30 min or 1 min 30 s"),
        ("1,500 h", "--decimal"),
        ("2 weeks", "like 90 s"),
        ("2 min 5", "like 90 s"),
        (datetime.datetime(2027, 1, 4), "like 90 s"),
    ],
)
def test_an_unclear_length_of_time_is_refused(cell, complaint):
    with pytest.raises(ValueError, match=complaint):
        times.to_seconds(cell, None)


@pytest.mark.parametrize(
    ("cell", "time"),
    [
        *((cell, "07:00") for cell in ("7:00", "7", 7, "7 am", "7h", "07:00:00", 7 / 24, datetime.time(7))),
        *((cell, "15:30") for cell in ("3:30 PM", "15.30", "15h30")),
        ("12:15 a.m.", "00:15"),
        (datetime.timedelta(days=1), "24:00"),
    ],
)
def test_a_time_of_day_gets_its_usual_form(cell, time):
    assert times.to_time_of_day(cell) == time


@pytest.mark.parametrize(
    "cell",
    [
        "2027-01-14 15:00",
        "14.01.2027 15:00",
        "1/14/2027 3:00 PM",
        "14 Jan 2027, 3 pm",
        "2027-01-14T15:00:00.000",
        "46401.625",
        datetime.datetime(2027, 1, 14, 14, 59, 59, 999_000),
    ],
)
def test_a_date_keeps_its_time(cell):
    assert times.to_date_and_time(cell, None) == "2027-01-14T15:00:00"


@pytest.mark.parametrize(
    ("cell", "complaint"),
    [
        ("2027-01-14T15:00:00Z", "time zone"),
        ("03/04/2027 07:00", "--dates"),
        ("2027-01-14 25:00", "like"),
        ("07:00", "like"),
    ],
)
def test_an_unclear_date_and_time_is_refused(cell, complaint):
    with pytest.raises(ValueError, match=complaint):
        times.to_date_and_time(cell, None)


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("Sat, Sun", [6, 7]),
        ("Mon-Wed", [1, 2, 3]),
        ("Sun to Tues; Fri", [7, 1, 2, 5]),
        ("[Mon - Tue, saturday]", [1, 2, 6]),
    ],
)
def test_weekdays_may_be_short_or_ranges(text, days):
    document = parse_document(f"quote:\n plant:\n  calendar:\n   closed_weekdays: {text}", "")
    assert problem_of(**document).quote.plant.calendar.closed_weekdays == days


def test_yaml_takes_times_as_they_are_typed():
    text = """
    factory_plan:
      factory:
        now: 2027-01-04 7:30
        calendars: [{id: days, shifts: [{start: 07:00, end: 3 pm}]}]
        steps: [{setup_seconds: 10 min, seconds_per_unit: 1e2, wait_seconds: 1.5 h}]
    """
    factory = problem_of(**parse_document(text, "")).factory_plan.factory
    shift, step = factory.calendars[0].shifts[0], factory.steps[0]
    assert (factory.now, shift.start, shift.end) == ("2027-01-04T07:30:00", "07:00", "15:00")
    assert (step.setup_seconds, step.seconds_per_unit, step.wait_seconds) == (600, 100, 5400)


def test_a_lines_whole_seconds_may_be_typed_with_units():
    plant = {"stages": [{"usable_seconds": "8h"}], "products": [{"seconds_per_unit": {"saw": "2 min"}}]}
    read = problem_of(quote={"plant": plant}).quote.plant
    assert (read.stages[0].usable_seconds, read.products[0].seconds_per_unit["saw"]) == (28_800, 120)
    with pytest.raises(InputError, match=r"whole seconds, but is 0\.6 s"):
        problem_of(quote={"plant": {"stages": [{"usable_seconds": "0.01 min"}]}})
