"""A column's role comes from its content, and every hint gives the table that it promises."""

import io
import json
import pickle
import shlex

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from random_files import outcome, random_study
from released.cases import run_command

from darkfigure import InputError, mse
from darkfigure.mse import Table, read_strata, read_table

LISTS = ["Amt", "Heim", "Spital"]
COUNTS = {"100": 61, "010": 48, "001": 35, "110": 17, "101": 12, "011": 9, "111": 4}
PATTERNS = np.array([list(map(int, history)) for history in COUNTS])
RNG = np.random.default_rng(3)
FLAGS = RNG.permutation(np.repeat(PATTERNS, list(COUNTS.values()), axis=0))
N = len(FLAGS)
TRUE = Table(LISTS, PATTERNS, list(COUNTS.values()))
SEX = RNG.choice(["w", "m"], N)
COIN = RNG.integers(2, size=(2, N))
DAYS = (np.datetime64("2021-01-01") + RNG.integers(0, 900, FLAGS.shape)).astype(str)


def wide(yes="1", no="0"):
    return pd.DataFrame(np.where(FLAGS, yes, no), columns=LISTS)


def table(**counts):
    return pd.DataFrame(PATTERNS, columns=LISTS).assign(**counts)


def linked():
    """What a linkage tool writes: the cluster, the source, and the number within the source."""
    source, person = np.nonzero(FLAGS.T)
    frame = pd.DataFrame({"Bündel": person + 500, "Herkunft": np.array(LISTS)[source]})
    return frame.assign(id=frame.groupby("Herkunft").cumcount() + 1, Geschl=SEX[person])


def question(source, **options):
    with pytest.raises(InputError) as caught:
        (read_strata if "by" in options else read_table)(source, **options)
    assert caught.value.question.endswith("?")
    return caught.value


def codes(data):
    return {note.code for note in data.notes}


def test_random_files_give_their_table_or_a_hint_that_does():
    found = [outcome(random_study(seed)) for seed in range(60)]
    assert {"misread", "no right hint"}.isdisjoint(found)
    assert found.count("unaided") > 40


def test_the_random_files_can_show_a_misreading():
    for layout, verdict in [("replicates", "no right hint"), ("transposed", "misread")]:
        study = next(each for each in map(random_study, range(99)) if each.layout == layout)
        assert outcome(study._replace(truth=study.truth + study.truth)) == verdict


@pytest.mark.parametrize(
    ("yes", "no"), [("O", "N"), ("N", "K"), ("1", "2"), ("2", "1"), ("是", "否")]
)
def test_flags_in_any_two_words(yes, no):
    frame = wide(yes, no).assign(Geschl=SEX, arm=COIN[0])
    if yes == "N":
        # Here the rows and the English word disagree.
        assert read_table(frame, **question(frame).choices[0].keywords) == TRUE
    else:
        assert read_table(frame) == read_table(frame, lists=LISTS) == TRUE


@pytest.mark.parametrize("gap", ["", "NA"])
@pytest.mark.parametrize(
    "entry", [DAYS, FLAGS.cumsum(axis=0), np.char.add("K", FLAGS.cumsum(0).astype(str))]
)
@pytest.mark.parametrize("options", [{}, {"layout": "people"}, {"lists": LISTS}])
def test_any_entry_means_on_the_list(entry, gap, options):
    sex = np.where(np.arange(N) % 9 == 0, gap, SEX)
    frame = pd.DataFrame(np.where(FLAGS, entry, gap), columns=LISTS).assign(Geschl=sex)
    assert read_table(frame, **options) == TRUE


def test_a_join_with_several_columns_for_each_list():
    parts = {"Nr": FLAGS.cumsum(axis=0) + 100, "Tag": DAYS}
    columns = {
        f"{name} {part}": np.where(FLAGS[:, k], values[:, k], "")
        for k, name in enumerate(LISTS)
        for part, values in parts.items()
    }
    found = read_table(columns)
    assert (len(found.lists), found.lower.tolist()) == (3, TRUE.lower.tolist())


@pytest.mark.parametrize("word", ["unknown", "ei tiedossa"])
def test_a_word_among_dates_is_not_an_entry(word):
    frame = wide(DAYS, "")
    frame.loc[np.flatnonzero(FLAGS[:, 0] == 0)[:3], "Amt"] = word
    assert read_table(frame, **question(frame).choices[0].keywords) == TRUE


def test_covariates_with_gaps_are_not_taken_for_lists():
    gaps = np.arange(N) % 20 == [[0], [7]]
    frame = {"a": np.where(gaps[0], "", DAYS[:, 0]), "b": np.where(gaps[1], "", DAYS[:, 1])}
    question(frame | {"nr": range(N)})


def test_a_record_number_is_not_the_person():
    for frame in (linked(), linked().drop(columns="Geschl")):
        found = read_table(frame)
        assert found == TRUE
        assert (found.roles["Bündel"], found.roles["Herkunft"]) == ("person", "pattern")
    assert read_table(linked(), id="id").seen[0] == FLAGS.sum(axis=0).max()
    assert "ids_may_be_row_numbers" in codes(read_table(linked()[["id", "Herkunft"]]))


def test_lists_may_be_numbered_from_zero():
    frame = linked().replace({"Herkunft": dict(zip(LISTS, "012", strict=True))})
    assert read_table(frame).lower.tolist() == TRUE.lower.tolist()


def test_a_list_kept_as_the_number_of_visits():
    frame = wide().assign(Amt=FLAGS[:, 0] * (1 + np.arange(N) % 4))
    assert read_table(frame, **question(frame).choices[0].keywords) == TRUE


def test_a_file_for_each_list_with_record_numbers():
    parts = {name: rows.drop(columns="Herkunft") for name, rows in linked().groupby("Herkunft")}
    assert read_table({name: rows.reset_index(drop=True) for name, rows in parts.items()}) == TRUE


def test_rows_that_disagree_on_a_covariate_are_one_person():
    frame = linked()
    frame.loc[frame["Herkunft"] == "Heim", "Geschl"] = ""
    strata = read_strata(frame, by="Geschl")
    assert strata["(blank)"].seen[0] == COUNTS["010"]
    assert strata["w"].seen[0] == np.sum((SEX == "w") & FLAGS[:, [0, 2]].any(axis=1))

    frame, thrice = linked(), 500 + np.flatnonzero(FLAGS.all(axis=1))
    wrong = frame["Bündel"].isin(thrice) & (frame["Herkunft"] == "Amt")
    frame.loc[wrong, "Geschl"] = frame["Geschl"].map({"w": "m", "m": "w"})
    strata = read_strata(frame, by="Geschl")
    assert strata == read_strata(linked(), by="Geschl")
    assert "covariate_disagrees" in codes(strata)


def test_a_column_on_which_rows_agree_only_by_chance_is_asked_about():
    frame = linked().assign(Ort=np.random.default_rng(0).choice(list("xyz"), FLAGS.sum()))
    one, each = question(frame, by="Ort").choices
    assert one.seen[0] == N < each.seen[0]


def test_an_id_of_several_columns():
    person = linked()["Bündel"] - 500
    names = np.array([f"{a}{b} Berg" for a in "BDGKLMPRST" for b in ("ana", "eno", "ira", "olo")])
    born = (np.datetime64("1970-01-01") + person.to_numpy() * 37).astype(str)
    frame = pd.DataFrame({"wer": names[person % 40], "geb": born, "wo": linked()["Herkunft"]})
    assert read_table(frame, id="wer,geb") == read_table(frame, id=["wer", "geb"]) == TRUE
    assert read_table(frame) == TRUE
    parts = {
        name: rows.reset_index(drop=True)[["wer", "geb"]] for name, rows in frame.groupby("wo")
    }
    assert read_table(parts, id="wer,geb") == TRUE


def test_ids_that_start_again_in_each_region():
    south = (
        linked().assign(Ort="S", Bündel=lambda rows: 500 + N - rows["Bündel"]).query("Bündel < 101")
    )
    north = linked().assign(Ort="N", Bündel=lambda rows: rows["Bündel"] - 499)
    frame = pd.concat([north, south], ignore_index=True)[["Bündel", "Herkunft", "Ort"]]
    assert [each.seen[0] for each in question(frame).choices[:2]] == [N + 100, N]


@pytest.mark.parametrize(
    "one", [wide().assign(Nr=range(N)), wide(), linked(), table(Zahl=list(COUNTS.values()))]
)
def test_stacked_replicates_are_not_added_up(one):
    frame = pd.concat([one.assign(Zug=number) for number in (1, 2, 3)], ignore_index=True)
    first = question(frame).choices[0]
    assert (first.hint, first.seen) == ("--imputations Zug", (N, N))
    assert list(read_table(frame, **first.keywords).values()) == [TRUE] * 3


def test_one_person_on_several_rows_whatever_the_id_is_called():
    frame = pd.concat([wide().assign(Akte=[f"A{k}" for k in range(N)])] * 2).iloc[: N + 5]
    one, every = question(frame.reset_index(drop=True)).choices
    assert (one.hint, one.seen[0], every.seen[0]) == ("--id Akte", N, N + 5)


def test_several_columns_of_counts():
    counts = np.array(list(COUNTS.values()))
    frame = table(Male=counts // 2, Female=counts - counts // 2)
    assert read_table(frame, **question(frame).choices[0].keywords) == TRUE
    assert read_table(frame.assign(alle=counts)) == read_table(frame, count="*ale") == TRUE
    assert read_table(table(Year=counts)) == TRUE
    assert read_table(table(Zahl=counts, Anteil=np.round(100 * counts / N))) == TRUE
    files = {"a": table(pojat=counts), "b": table(tytöt=2 * counts + 1)}
    assert [each.seen[0] for each in read_strata(files, by="file").values()] == [N, 2 * N + 7]


def test_the_dummies_of_a_covariate_are_not_lists():
    frame = wide().assign(w=COIN[0], m=1 - COIN[0])
    assert read_table(frame, **question(frame).choices[0].keywords) == TRUE


def test_a_covariate_is_told_from_a_list_beside_people_on_no_list():
    frame = pd.concat([wide(), wide("0")[:20]], ignore_index=True)
    assert read_table(frame) == TRUE
    frame["arm"] = np.resize(COIN[0], len(frame))
    assert read_table(frame, **question(frame).choices[0].keywords) == TRUE


def test_a_covariate_is_not_proven_a_list_by_one_person_on_no_list():
    frame = pd.concat([wide().assign(arm=COIN[0]), wide("0")[:1].assign(arm=1)], ignore_index=True)
    assert read_table(frame, **question(frame).choices[0].keywords) == TRUE


def test_histories_that_equal_a_count_are_not_ids(read, cells):
    assert cells(read("Muster,Zahl|01,32|10,18|11,10")) == {"01": 32, "10": 18, "11": 10}


def test_a_hint_names_every_list():
    flags = np.random.default_rng(0).random((900, 19)) < 0.08
    frame = pd.DataFrame(flags[flags.any(axis=1)].astype(int)).add_prefix("wk")
    frame["arm"] = np.resize(COIN[0], len(frame))
    first = question(frame).choices[0]
    assert first.hint == '--lists "wk*"'
    assert len(read_table(frame, **first.keywords).lists) == 19


def test_a_list_that_draws_on_another_is_offered_as_a_list_first():
    frame = wide().assign(Uni=FLAGS[:, 1] * COIN[0])
    assert question(frame).choices[0].keywords == {"lists": [*LISTS, "Uni"]}


def test_lists_in_rows():
    turned = wide().T.add_prefix("P").rename_axis("Stelle")
    assert read_table(turned) == TRUE
    few = turned.iloc[:, :9]
    assert question(few).choices[0].hint == "--layout rows"
    assert read_table(few, layout="rows") == Table(LISTS, FLAGS[:9], np.ones(9))
    text = table(Zahl=list(COUNTS.values())).T.to_csv(header=False)
    assert read_table(io.StringIO(text)) == TRUE


def test_a_pattern_settles_that_the_columns_are_the_lists():
    flags = np.random.default_rng(0).random((6, 12)) < 0.6
    frame = pd.DataFrame(flags.astype(int), index=list("UVWXYZ")).add_prefix("Q")
    frame = frame.rename_axis("Leser").reset_index()
    columns = question(frame).choices[1]
    assert columns.hint.count("--lists") == 1
    assert len(read_table(frame, **columns.keywords).lists) == 12


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("n1,n2,m2|50,80,12", {}),
        ("M,C,R|50,80,12", {}),
        ("what,n|recaptured,12|marked,50|caught,80", {}),
        ("year,site,n1,n2,m|2020,a,20,30,5|2020,b,30,50,7", {}),
        ("merkityt,pyydetyt,uudelleen|50,80,12", {"layout": "sizes"}),
        ("mikä,lkm|vain A,38|vain B,68|molemmat,12", {"layout": "exclusive"}),
    ],
)
def test_two_lists_and_their_overlap(text, options, read, refusal, cells):
    assert cells(read(text, **options)) == {"10": 38, "01": 68, "11": 12}
    if options:
        assert f"(118 seen, 12 on two or more lists): --layout {options['layout']}" in refusal(text)


def test_an_overlap_cannot_exceed_a_list(refusal):
    assert "fewer people" in refusal("n1,n2,m2|50,80,60", layout="sizes")


def rounds():
    which, person = np.nonzero(FLAGS.T)
    tokens = {f"lahja{k}": np.where(which > k, FLAGS[person, k], "") for k in (0, 1)}
    return pd.DataFrame({"kierros": np.array(LISTS)[which], **tokens})


def test_rounds_of_tokens():
    assert read_table(rounds()) == read_table(rounds().value_counts().reset_index()) == TRUE
    for frame in (rounds().replace("", "0"), rounds().replace({"1": "K", "0": "E"})):
        assert read_table(frame, **question(frame).choices[0].keywords) == TRUE
    own = rounds().assign(lahja2="")
    for place, name in enumerate(LISTS):
        own.loc[own["kierros"] == name, f"lahja{place}"] = "1"
    assert read_table(own) == TRUE
    both = pd.concat([rounds().assign(area=area) for area in "ab"], ignore_index=True)
    assert list(read_strata(both, by="area").values()) == [TRUE, TRUE]
    with pytest.raises(InputError, match="than were given them"):
        read_table(rounds()[80:].reset_index(drop=True))


def test_footnotes_and_the_codes_of_mark(read, cells):
    for cell in ("12*", "12 (a)", "12²", "12 [1]", "12 (4.5%)"):
        found = read(f"A,B,n|1,0,40|0,1,30|1,1,{cell}")
        assert (cells(found)["11"], "footnote_ignored" in codes(found)) == (12, True)
    found = read("1000 9;|0110 8;|0001 7;|1.01 5;|0110 -2;")
    assert cells(found) == {"1000": 9, "0110": 10, "0001": 7, "1001": 5}
    assert {"occasion_not_sampled", "loss_on_capture"} <= codes(found)


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_a_code_for_missing_is_not_off_the_list(kind, tmp_path):
    path, code = tmp_path / f"t.{kind}", 9 if kind == "sav" else "a"
    frame = pd.DataFrame(np.where(FLAGS, 1, np.nan), columns=LISTS).astype(object)
    frame.loc[np.flatnonzero(FLAGS[:, 1] == 0)[:80], "Heim"] = code
    frame["sex"] = [code, *np.where(SEX == "w", 1, 2)[1:].tolist()]
    labels = {"Heim": {1: "Ja", code: "Verweigert"}, "sex": {code: "Verweigert"}}
    missing = {
        "missing_ranges" if kind == "sav" else "missing_user_values": {
            "Heim": [code],
            "sex": [code],
        }
    }
    frame = frame.astype(float) if kind == "sav" else frame
    getattr(pyreadstat, f"write_{kind}")(frame, path, variable_value_labels=labels, **missing)
    assert "--mark Verweigert=0" in str(question(path))
    assert read_table(path, marks={"Verweigert": 0}) == TRUE
    assert read_strata(path, by="sex", marks={"Verweigert": 0})["(blank)"].seen == (1, 1)


def test_names_with_punctuation():
    names = ["Police: North", "Health, A&E", "Night + day"]
    found = Table(names, PATTERNS, list(COUNTS.values()))
    frame = found.to_frame()
    assert read_table(frame, merge=["x=Health, A&E+Night + day"]).lists == (names[0], "x")
    assert read_table(frame, omit=names[1]).lists == read_table(frame, lists="P*,N*").lists
    assert read_table(frame, lists=",".join(names[1:])).lists == tuple(names[1:])
    result = mse.estimate(found, "mle", pairs="Police: North:Health, A&E,Night + day:Health, A&E")
    assert sum(name.startswith("gamma") for name in result.estimates) == 2


SOURCES = {
    "people": wide().assign(Nr=[f"A{k}" for k in range(N)], Tag=DAYS[:, 0], Geschl=SEX),
    "dates": wide(DAYS, ""),
    "counts": table(Zahl=list(COUNTS.values())),
    "bounds": TRUE.to_frame(),
    "linked": linked(),
    "rounds": rounds(),
    "rows": wide().T.add_prefix("P").rename_axis("Stelle"),
    "ids": {name: np.flatnonzero(FLAGS[:, k]) + 1000 for k, name in enumerate(LISTS)},
    "files": {
        n: pd.DataFrame({"Nr": np.flatnonzero(FLAGS[:, k]) + 9}) for k, n in enumerate(LISTS)
    },
    "transposed": {history: [count] for history, count in COUNTS.items()},
    "histories": {"ch": list(COUNTS), "n": list(COUNTS.values())},
    "sizes": {"n1": [50], "n2": [80], "m2": [12]},
    "crossed": {"x": ["A yes", "A no"], "B yes": [31, 150], "B no": [212, None]},
}


@pytest.mark.parametrize("name", SOURCES)
def test_the_roles_that_were_found_give_the_same_table(name):
    found = read_table(SOURCES[name])
    again = read_table(SOURCES[name], roles=found.roles)
    assert (again, again.roles) == (found, pickle.loads(pickle.dumps(found)).roles)


def test_a_role_can_be_changed():
    frame = SOURCES["people"]
    roles = dict.fromkeys(LISTS, "list") | {"Nr": "person", "Tag": "date", "Geschl": "covariate"}
    assert read_table(frame).roles == roles
    assert read_table(frame, roles=roles | {"Heim": "covariate"}).lists == ("Amt", "Spital")
    assert read_table(TRUE.to_frame(), roles={"Heim": "record"}).lists == ("Amt", "Spital")
    frame = frame.assign(arm=COIN[0])
    assert question(frame).roles["arm"] == "list"
    assert read_table(frame, roles=["arm=covariate"]) == TRUE
    assert read_table(frame, roles={"arm": "list"}).lists == (*LISTS, "arm")
    with pytest.raises(InputError, match="--role 'boss' is not known"):
        read_table(frame, roles={"arm": "boss"})


QUESTIONS = {
    "counts": table(**{"men's": list(COUNTS.values()), "a, b": [70, 40, 30, 12, 9, 8, 1]}),
    "covariate": wide().assign(**{"in care > 1y": COIN[0]}),
    "mark": wide().assign(Amt=np.where(np.arange(N) == 5, "-", FLAGS[:, 0])),
    "hidden": table(count=[*list(COUNTS.values())[:-1], "*"]),
    "replicates": pd.concat([wide().assign(**{"run no": run}) for run in "ab"]),
    "sizes": pd.DataFrame({"eins": [50], "zwei": [80], "beide": [12]}),
    "typo": linked()
    .replace({"Herkunft": {"Spital": "Hospital"}})
    .pipe(lambda rows: pd.concat([rows, rows[-1:].assign(Herkunft="Hospitl")])),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_each_hint_gives_what_it_promises_when_pasted(name, tmp_path):
    path = tmp_path / "t.csv"
    QUESTIONS[name].to_csv(path, index=False)
    choices = question(path).choices
    status, _, errors = run_command(["table", str(path)])
    assert (status, len(choices) > 1) == (2, True)
    for choice, line in zip(choices, errors.splitlines()[1:], strict=True):
        assert line.endswith(f": {choice.hint}")
        status, output, errors = run_command(
            ["table", str(path), "--json", *shlex.split(choice.hint)]
        )
        assert status == 0, errors
        shown = json.loads(output)
        assert (shown["seen"]["lower"], shown["overlap"]["lower"]) == (
            choice.seen[0],
            choice.overlap[0],
        )
        assert set(shown["roles"]) == set(QUESTIONS[name])


def test_counts_that_repeat_like_ids_do_not_hide_a_column_of_groups():
    assert outcome(random_study(24905)) == "first hint"
