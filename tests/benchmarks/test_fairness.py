"""The benchmark gives the peers the right network, and counts only right answers."""

import pytest
from benchmarks.cases import CASES
from benchmarks.judging import projections
from benchmarks.mass_action import Reaction, mass_action
from benchmarks.records import Records
from benchmarks.tables import markdown

from multileap.model.model import Model


def test_a_dimerization_reaches_the_peers_with_half_its_constant():
    assert mass_action(CASES["example1"].problem().network).reactions[1] == Reaction(5.0, (0, 0), (1,))


def test_a_catalyst_stands_on_both_sides():
    reaction = mass_action(CASES["example2"].problem().network).reactions[2]
    assert reaction.constant == pytest.approx(0.005)
    assert (sorted(reaction.reactants), sorted(reaction.products)) == ([0, 1], [0, 3])


def test_another_rate_law_is_not_passed_off_as_mass_action():
    model = Model(species={"S": 5}, reactions=[{"equation": "S -> 0", "propensity": "S / (3 + S)"}])
    with pytest.raises(ValueError, match="not mass action"):
        mass_action(model.network())


def peer(tool, path_seconds, s1=387.0):
    outputs = {"S3": {"mean": 15.5, "variance": 15.0}, "S1": {"mean": s1, "variance": 345.0}}
    entry = {"tool": tool, "setting": "direct", "is_exact": True, "paths": 100}
    return entry | {"path_seconds": path_seconds, "outputs": outputs}


@pytest.fixture
def records(tmp_path):
    records = Records(tmp_path)
    records.save("peers/example1", {"settings": [peer("hasty", 0.001, s1=290.0), peer("sound", 0.01)]})
    return records


def test_a_peer_with_a_wrong_answer_is_not_counted(records):
    ((seconds, entry),) = projections(records, "example1", "S3", 0.0196)
    assert entry["tool"] == "sound"
    assert seconds == pytest.approx(1e4 * 15.2 * 0.01)


@pytest.mark.parametrize(
    ("value", "changes", "verdict"),
    [
        (15.475, {}, "met"),
        (15.475, {"process_seconds": 300}, "**missed**"),
        (15.475, {"bias_check": "unverified"}, "**missed**: bias unverified"),
        (15.475, {"converged": False}, "**missed**: stopped short of TOL"),
        (15.5, {}, "**wrong answer**"),
    ],
)
def test_a_target_is_met_only_by_a_fast_and_verified_right_answer(records, value, changes, verdict):
    run = {"tol": 0.005, "converged": True, "bias_check": "exact", "process_seconds": 2, "terms": []}
    records.save("answers/example1", run | {"estimates": [{"value": value, "error": 0.004}]} | changes)
    row = next(line for line in markdown(records).splitlines() if "100x below" in line)
    assert row.endswith(f"| {verdict} |")
