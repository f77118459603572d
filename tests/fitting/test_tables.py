"""Files of trials as people save them."""

import bz2
import gzip
import io
import lzma
import shutil
import struct
import subprocess
import zipfile

import numpy as np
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
        CLEAN.replace("\n10", "\n(n),(n),(h)\n10"),
        CLEAN.replace("\n20", "\nprey,eaten,time\n20") + "\nCounted by eye, twice\n",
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
        ("site,prey,eaten\nNW,5,3\nNW,10,5\nNW,20,8\nSE,4.41,1.45\n", "row 5: this looks like a summary"),
        ("id,prey,eaten\na,5,3\nb,10,5\nc,20,8\nAverage,11.7,5.3\n", "row 5: this looks like a summary"),
        (
            "x,y,source\n5,3,a study of predator and prey\n10,5,a study of predator and prey\n"
            "20,8,on a predator and its prey\n",
            "--prey and --eaten.*The columns are x, y, source",
        ),
        ("prey,eaten\n(n),(%)\n5,20\n", "is named like eaten, but"),
        ("5,3\n10,5\n", "needs a row of column names"),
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


def zipped(content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.tab", content)
        archive.writestr("__MACOSX/._t.tab", "")
    return packed.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed_text(pack, tmp_path):
    packed = pack(CLEAN.replace(",", "\t").encode())
    (tmp_path / "t.tab.gz").write_bytes(packed)
    assert attack_rate(tmp_path / "t.tab.gz") == RIGHT
    (tmp_path / "t.tab.gz").write_bytes(packed[:-12])
    with pytest.raises(InputError, match="cannot unpack"):
        attack_rate(tmp_path / "t.tab.gz")


def test_the_limit_holds_for_what_is_unpacked(tmp_path):
    (tmp_path / "t.gz").write_bytes(gzip.compress(b"1,2\n" * 6_000_000, 1))
    with pytest.raises(InputError, match="unpacked, is larger than the limit of 20 MB"):
        attack_rate(tmp_path / "t.gz")


def test_a_workspace_with_an_object_that_rdata_cannot_parse(tmp_path):
    rdata.write_rda(tmp_path / "t.RData", {"trials": FRAME}, compression=None)
    # A further object, m: an environment with an unbound value, as the family of a glm has.
    name = struct.pack(">4i", 0x402, 1, 0x40009, 1) + b"m"
    environment = struct.pack(">6i", 4, 0, 253, 252, 254, 254)
    whole = (tmp_path / "t.RData").read_bytes()
    (tmp_path / "t.RData").write_bytes(whole[:-4] + name + environment + whole[-4:])
    assert attack_rate(tmp_path / "t.RData") == RIGHT
    (tmp_path / "t.RData").write_bytes(whole[:-40])
    with pytest.raises(InputError, match="saveRDS"):
        attack_rate(tmp_path / "t.RData")


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_a_workspace_written_by_r(tmp_path):
    (tmp_path / "make.R").write_text(
        "trials <- data.frame(prey = c(10, 20, 1500), eaten = c(3, 5, 40), time = c(1.5, 1.5, 2.25))\n"
        "a <- glm(eaten ~ prey, poisson, trials); z <- compiler::cmpfun(function(x, ...) x); bytes <- as.raw(1:3)\n"
        "for (i in 1:1200) assign(paste0('v', i), i)\n"
        "save.image('t.RData'); saveRDS(list(model = a, trials = trials), 't.rds')\n"
    )
    subprocess.run(["Rscript", "make.R"], cwd=tmp_path, check=True, timeout=120)
    assert attack_rate(tmp_path / "t.RData") == attack_rate(tmp_path / "t.rds") == RIGHT


def test_the_header_and_delimiter_do_not_depend_on_the_names(tmp_path):
    """Random tables whose labels are the very words that name columns, and hold the other delimiters."""
    random = np.random.default_rng(0)
    labels = ["prey", "eaten", "predator and prey", "density 5 time 2", "a; b", "n", "T", "SE", "x, y", "1a"]
    for _ in range(60):
        frame = pd.DataFrame({"u": random.integers(10, 99, 6), "v w": random.integers(1, 9, 6)})
        for k in range(random.integers(4)):
            frame.insert(random.integers(k + 3), f"label {k}", random.choice(labels, 6))
        title = random.choice(["", "Prey eaten, by density\n", "tank,3\nmade in,2019\n\n"])
        (tmp_path / "t.txt").write_text(
            title + frame.to_csv(sep=random.choice(list(",;\t| ")), index=False), newline=""
        )
        found = attack_rate(tmp_path / "t.txt", prey="u", eaten="v w", time=1)
        assert found == pytest.approx(frame["v w"].sum() / frame["u"].sum())


@pytest.mark.parametrize(
    ("name", "values", "warning"),
    [
        ("T", [15, 20, 25], "If it is the temperature"),
        ("pred", [1, 2, 3], "If it says which one"),
        ("alive", [1, 0, 2], "does not add up"),
        ("treatment", ["crab", "crab", "no crab"], "fitted as having a predator"),
    ],
)
def test_a_column_that_may_mean_something_else_is_warned_of(name, values, warning):
    trials = {"density": [5, 5, 10, 10, 20, 40], "eaten": [2, 3, 4, 6, 8, 9], name: values * 2}
    assert warning in str(fit(pd.DataFrame(trials), design="replaced", responses=["holling2"]))
