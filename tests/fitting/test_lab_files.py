"""A lab's file as it is: its own names, labels, gaps and groups.

With prey replaced, the attack rate of a linear response is the prey eaten over the sum of prey*predators*time.
"""

import json

import pytest

from isocline import InputError, fit


@pytest.fixture
def fitted(tmp_path):
    def from_text(text, **arguments):
        (tmp_path / "t.csv").write_text(text.replace(" / ", "\n"), "utf-8")
        return fit(tmp_path / "t.csv", **{"design": "replaced", "responses": "holling1"} | arguments)

    return from_text


def rate(found):
    return found.fits["holling1"].parameters["a"]


def told(found, *phrases):
    """Whether one note has all the phrases, and is both printed and in the JSON."""
    notes = [note for note in found.notes if all(phrase in note for phrase in phrases)]
    return bool(notes) and notes[0] in str(found) and notes[0] in found.to_dict()["notes"]


@pytest.mark.parametrize(
    ("text", "arguments", "right"),
    [
        ("rep,density,eaten / 1,1,1 / 1,5,3 / 1,10,5 / 1,20,8", {"time": "1"}, 17 / 36),
        ("density,24,48 / 5,3,4 / 10,5,7", {"eaten": "24", "time": "24"}, 8 / 15 / 24),
        ("predator,prey,density,eaten / crab,clam,5,3 / crab,clam,10,5 / crab,clam,20,8 / crab,clam,40,9", {}, 1 / 3),
        ("host,parasitoid,time,N,attacked / aphid,wasp,noon,5,3 / aphid,wasp,dusk,10,5", {}, 8 / 15),
        ("N0,NE,P0 / 5,2,1 / 5,4,3 / 20,5,1 / 20,12,3", {}, 23 / 100),
        ("site,density,eaten / NW,5,3 / NW,10,5 / NW,20,8 / SE,40,9", {}, 1 / 3),
        ("size,density,eaten,note / small,5,3, / average,10,5,total darkness / median,20,8, / large,40,9,", {}, 1 / 3),
        ("Initial,Clam_Consumed,Dug up but uneaten / 5,3,1 / 10,5,0", {}, 8 / 15),
        ("No,Ne / 5,3 / 10,5", {}, 8 / 15),
        ("No.,InitialNumber,Na / 1,5,3 / 2,10,5", {}, 8 / 15),
        ("eggs_start,eggs_end,eggs_eaten,Pconsumed / 5,2,3,0.6 / 10,5,5,0.5", {}, 8 / 15),
        ("aphid density,Ndead,pred_n,trial_duration / 5,3,2,1 / 10,5,1,3", {}, 8 / 40),
        ("Initial,mean eaten,n / 5,3.5,4 / 10,5,2", {}, 24 / 40),
    ],
)
def test_columns_are_recognised(fitted, text, arguments, right):
    assert rate(fitted(text, **arguments)) == pytest.approx(right)


def test_survivors_give_the_eaten_unless_prey_were_replaced(fitted):
    left, eaten = "initial,alive / 5,2 / 10,5", "initial,eaten / 5,3 / 10,5"
    assert rate(fitted(left, design="depleted")) == pytest.approx(rate(fitted(eaten, design="depleted")))
    with pytest.raises(InputError, match="no column is named like prey eaten"):
        fitted(left)


@pytest.mark.parametrize(
    ("text", "arguments", "phrases"),
    [
        ("N0,NE,crabs / 5,2,1 / 5,4,3", {}, ["Warning: predators and time", "crabs varies"]),
        ("N0,NE,P0,span / 5,2,1,1 / 5,4,3,2", {}, ["Warning: time is", "span varies"]),
        ("N0,NE,attack_duration / 5,2,1 / 5,4,2", {}, ["Warning", "attack_duration varies"]),
        ("N0,NE,, / 5,2,1, / 5,4,3,", {}, ["Warning", "column 3 varies"]),
        ("N0,NE,P0 / 5,2,1 / 5,4,3", {"predators": 1, "time": 1}, ["Warning: 'P0' is named like predators"]),
        ("N0,NE,Tend / 5,2,24 / 5,4,24", {}, ["Warning: 'Tend' is named like time"]),
        ("N0,NE,time / 5,2,24h / 5,4,48h", {}, ["Warning: 'time'", "plain numbers"]),
        ("N0,NE,dead / 5,2,1 / 5,4,0", {"predators": 1, "time": 1}, ["Warning: 'dead' is named like eaten"]),
        ("N0,NE,predator" + " / 5,2,11 / 5,2,12 / 5,2,13 / 5,2,14 / 5,2,15" * 2, {}, ["Warning", "which one"]),
        ("N0,NE,sex / 5,2,F / 5,4,M / 9,2,F / 9,4,M", {}, ["pooled over sex (F, M)"]),
        ("Duration,24 /  / N0,NE / 5,2 / 5,4", {}, ["above the header", ": 1."]),
        ("N0,NE / 5,2 / N0,NE / 5,4", {}, ["repeat the header", ": 3."]),
        ("N0,NE,dose / 5,2,high / 5,4,control", {}, ["Warning", "row 3", '--controls "dose=control"']),
        ("N0,NE,predator / 5,2,crab / 5,4,", {}, ["Warning", "row 3", '--controls "predator=NA"']),
    ],
)
def test_what_could_change_the_answer_is_told(fitted, text, arguments, phrases):
    assert told(fitted(text, **arguments), *phrases)


def test_nothing_is_warned_of_without_cause(fitted):
    assert not told(fitted("N0,NE,mass / 5,2,1 / 5,4,3", predators=1, time=1), "Warning")
    assert not told(fitted(",N0,NE,alive,temperature / 0,5,2,3,20 / 1,5,4,1,20"), "Warning")


@pytest.mark.parametrize("mark", ["NA", "", "n.d.", "#N/A", "#DIV/0!", "–", "*", "escaped", "-999"])
def test_missing_values(fitted, mark):
    text = f"prey,eaten,note / 5,3,NA / 10,{mark}, / 20,8, / {mark},1,"
    with pytest.raises(InputError, match="is missing in row .*--skip-missing"):
        fitted(text)
    found = fitted(text, skip_missing=True)
    assert rate(found) == pytest.approx(11 / 25)
    assert told(found, "'eaten' is missing", "row 3.") and told(found, "'prey' is missing", "row 5.")


def test_every_skipped_row_is_listed_and_a_slip_is_not_skipped(fitted):
    found = fitted("prey,eaten" + " / 5,3 / 5,NA" * 30, skip_missing=True)
    assert told(found, ", ".join(map(str, range(3, 62, 2))))
    with pytest.raises(InputError, match="'5o', which is not a number"):
        fitted("prey,eaten / 5,3 / 9,5o", skip_missing=True)


CRABS = (
    "sex,size,day,prey,eaten / F,<5,1,10,1 / F,<5,2,10,2 / F,big,3,10,4 / M,<5,4,10,8 / M,big,200,10,16 / "
    "M,big,201,10,32 / NA,big,NA,10,64"
)


@pytest.mark.parametrize(
    ("where", "eaten"),
    [
        ({"sex": "F"}, [1, 2, 4]),
        ({"SEX": "f", "size": "<5"}, [1, 2]),
        ({"sex": "M", "day": "<= 200"}, [8, 16]),
        ({"day": [">1", "<4"]}, [2, 4]),
        ({"day": [1, 4.0, "3.0"]}, [1, 4, 8]),
        ({"sex": "!= M"}, [1, 2, 4, 64]),
        ({"sex": None}, [64]),
    ],
)
def test_where(fitted, where, eaten):
    found = fitted(CRABS, where=where)
    assert rate(found) == pytest.approx(sum(eaten) / len(eaten) / 10)
    assert told(found, f"are used: {len(eaten)} of 7")


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"size": "bigg"}, "Did you mean 'big'"),
        ({"colour": "red"}, "no column 'colour'"),
        ({"day": "< __import__('os')"}, "one number"),
        ({"sex": "> 3"}, "holds words"),
        ({"sex": "F", "day": ">9"}, "no row has sex = F and day > 9"),
        ("sex == 'F'", "must map columns"),
    ],
)
def test_bad_conditions(fitted, where, message):
    with pytest.raises(InputError, match=message):
        fitted(CRABS, where=where)


def test_where_tells_of_near_misses_and_comes_before_the_checks(fitted):
    assert told(fitted(CRABS, where={"day": "< 9"}), "'day' is missing", "row 8")
    found = fitted("sex,prey,eaten / F,5,3 / f,9,2 / M,NA,-4 / Total,14,1", where={"sex": "F"})
    assert rate(found) == pytest.approx(3 / 5) and told(found, "Warning", "'f'")


def test_several_columns_of_groups(fitted):
    found = fitted(CRABS + " / X,big,1,10,0", by=["sex", "size"], skip_missing=True)
    rates = {label: rate(group) for label, group in found.groups.items()}
    assert rates == pytest.approx({"F, <5": 0.15, "F, big": 0.4, "M, <5": 0.8, "M, big": 2.4})
    assert found.by == "sex, size" and told(found, "'sex' is missing", "row 8") and told(found, "Warning", "X, big")
    assert fitted(CRABS, by="size").by == "size"


def test_the_command(run, tmp_path):
    (tmp_path / "t.csv").write_text((CRABS + " / F,big,5,NA,1 / M,none,6,10,0").replace(" / ", "\n"))
    status, out, _ = run(
        "fit t.csv --design replaced --response holling2 --fix h=0 --by sex --by size --where day<=200 --where day>1 "
        "--where sex=F --where sex==M --controls size=none --skip-missing --json"
    )
    found = json.loads(out)
    assert status == 0 and list(found["groups"]) == ["F, <5", "F, big", "M, <5", "M, big"]
    assert found["fits"]["holling2"]["parameters"] == pytest.approx({"a": 30 / 40, "h": 0})
    assert "takes a column and a condition" in run("fit t.csv --design replaced --where sex")[2]
