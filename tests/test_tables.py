"""Files of trials as people save them."""

import pandas as pd
import pytest
import rdata

from isocline import InputError, fit

CLEAN = "prey,eaten,time\n10,3,1.5\n20,5,1.5\n1500,40,2.25\n"
FRAME = pd.DataFrame({"prey": [10.0, 20, 1500], "eaten": [3.0, 5, 40], "time": [1.5, 1.5, 2.25]})


def attack_rate(path, **arguments):
    return fit(path, design="replaced", responses="holling1", **arguments).fits["holling1"].parameters["a"]


RIGHT = pytest.approx(48 / (45 + 1500 * 2.25))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1500", "1.500"),
        CLEAN.replace("1500", '"1,500"'),
        "sep=|\n" + CLEAN.replace(",", "|"),
        "Trials of 3 May, tank 2,,\n\n" + CLEAN.upper(),
        '# the "first run\n' + CLEAN.replace("\n20", "\n\n,,\n# checked\n20"),
        "# " + CLEAN,
        "Temperature,20,Volume,1.5\n" + CLEAN,
        '"","Nprey","Nconsumed","Time (h)",note\n"1",10,3,1.5,NA\n"2",20,5,1.5,\n"3",1500,40,2.25,"a, b"\n',
        '"prey" "eaten" "time"\n"1" 10 3 1.5\n"2" 20 5 1.5\n"3" 1500 40 2.25\n',
    ],
)
def test_text_files(content, tmp_path):
    (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert attack_rate(tmp_path / "t.csv") == RIGHT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("20,5", "20,NA"), "'eaten' is missing in row 3"),
        (CLEAN.replace("10,3", "#N/A,3"), "'prey' is missing in row 2"),
        (CLEAN.replace("10,3,1.5", "NA,NA,NA"), "missing in row 2"),
        (CLEAN.replace("20,5", "20,5?"), "row 3: 'eaten' is '5\\?'"),
        (CLEAN.replace("2.25", "2,25"), "row 4: it has more cells"),
        (CLEAN + "Total,48,\n", "row 5: this looks like a summary"),
        ("prey;eaten\n1,500;3\n20;4\n", "may be 1500 or a decimal"),
        ("a,b\n1,2\n", "no column is named like prey"),
        ("prey,mean eaten\n1,2.5\n", "holds means"),
        ("prey,eaten\n5,2,5\n10,4,3\n", "more cells than the header"),
        ("prey\teaten\tnote\n1\t5\t2\t\n2\t9\t3\t\n", "its first or its last"),
        ("id,prey,eaten\na,5,2\nTotal A,5,2\nb,9,3\n", "row 3: this looks like a summary"),
        ("prey,eaten,T (°C)\n5,2,20\n", "is named like time, but"),
        ("prey,% eaten\n5,20\n", "is named like eaten, but"),
        ("", "holds no table"),
        ("PK\x03\x04 broken", "damaged"),
    ],
)
def test_faulty_files(content, message, tmp_path):
    (tmp_path / "t.csv").write_text(content, "utf-8")
    with pytest.raises(InputError, match=message):
        attack_rate(tmp_path / "t.csv")


def test_rows_left_out_are_named(tmp_path):
    (tmp_path / "t.csv").write_text(CLEAN + "0,0,1\n#30,2,1\n")
    assert [note[-2] for note in fit(tmp_path / "t.csv", design="replaced", responses="holling1").notes] == ["5", "6"]


def test_workbooks(tmp_path):
    for name, sheets in (("one.xlsx", ["May"]), ("two.xlsx", ["May", "June"])):
        with pd.ExcelWriter(tmp_path / name) as book:
            pd.DataFrame({"About": ["these trials"]}).to_excel(book, sheet_name="Notes")
            for sheet in sheets:
                FRAME.to_excel(book, sheet_name=sheet, startrow=2, startcol=1)
    assert attack_rate(tmp_path / "one.xlsx") == attack_rate(tmp_path / "two.xlsx", sheet="june") == RIGHT
    with pytest.raises(InputError, match="May and June"):
        attack_rate(tmp_path / "two.xlsx")


def test_r_files(tmp_path):
    rdata.write_rda(tmp_path / "t.RData", {"trials": FRAME, "note": "text"})
    rdata.write_rds(tmp_path / "t.rds", FRAME)
    assert attack_rate(tmp_path / "t.RData") == attack_rate(tmp_path / "t.rds") == RIGHT


def test_a_named_index_is_a_column():
    assert attack_rate(FRAME.set_index("time")) == RIGHT
