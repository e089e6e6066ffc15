"""Numbers and commands as text."""

import math
import shutil
import subprocess

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from multileap.report.wording import command, duration, number, printable, value_and_bound


@pytest.mark.parametrize(
    ("value", "error", "expected"),
    [
        (15.47212, 0.00861, ("15.4721", "0.0087")),
        (15.47212, 0.05, ("15.472", "0.050")),
        (279512.3, 2051.0, ("279512", "2100")),
        (-1e-7, 0.3, ("0.00", "0.30")),
        (3.21e-12, 1.01e-13, ("3.21e-12", "1.1e-13")),
        (5.0, 0.0, ("5", "0")),
        (5.0, math.inf, ("5", "unknown")),
        (math.nan, math.nan, ("-", "-")),
    ],
)
def test_a_value_is_printed_to_the_digits_of_its_bound(value, error, expected):
    assert value_and_bound(value, error) == expected


@settings(derandomize=True, deadline=None)
@given(st.floats(-1e12, 1e12), st.floats(1e-14, 1e12))
@example(0.0, 0.9999999999)
def test_printing_neither_shrinks_a_bound_nor_moves_a_value(value, error):
    shown, bound = map(float, value_and_bound(value, error))
    assert error * (1 - 1e-6) <= bound <= error * 1.11
    assert abs(shown - value) <= max(error / 19, abs(value) * 1e-14)


def test_numbers_and_durations():
    assert [number(x) for x in (0.000222, 2.5e-8, 999.7, 8991.2, 3e9)] == [
        "0.000222",
        "2.5e-8",
        "1000",
        "8991",
        "3e9",
    ]
    assert [duration(x) for x in (0.42, 100, 600, 3 * 86400)] == ["0.42 s", "100 s", "10 min", "3 days"]


def test_control_codes_are_spelled_out():
    assert printable("é\x1b[2J\u202e\n") == "é\\x1b[2J\\u202e\\n"


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_a_shell_reads_a_printed_command_back_as_it_was():
    words = [
        "observe=P > 100",
        "out=$(echo no); `x` *",
        "model=Zoë's\x1b[1m\n\\.yaml",
        "=a",
        "out=~",
        "a b=c",
    ]
    line = command(words)
    assert line.isprintable()
    script = f'multileap() {{ printf "%s\\0" "$@"; }}; {line}'
    assert subprocess.check_output(["bash", "-c", script]).decode().split("\0")[:-1] == words
