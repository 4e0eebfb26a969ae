"""Every layout of one table gives that table, and a file with two readings is refused."""

import numpy as np
import pandas as pd
import pytest

from darkfigure import InputError
from darkfigure.files.quoting import shell_word
from darkfigure.mse import read_table

CELLS = {"100": 40, "010": 31, "001": 22, "110": 7, "101": 5, "111": 2}
NAMES = ("clinic", "ngo", "police")
PEOPLE = [history for history, count in CELLS.items() for _ in range(count)]


def rows(form, header=None):
    lines = [form.format(*history, h=history, n=count) for history, count in CELLS.items()]
    return "|".join([header, *lines] if header else lines)


def people(form, header=None, yes="1", no="0"):
    lines = [
        form.format(*(yes if flag == "1" else no for flag in history), i=i + 1, age=20 + i % 37)
        for i, history in enumerate(PEOPLE)
    ]
    return "|".join([header, *lines] if header else lines)


def groups(joiner, names=NAMES, header="group,count"):
    labels = [joiner.join(n for n, f in zip(names, h, strict=True) if f == "1") for h in CELLS]
    lines = [f'"{label}",{count}' for label, count in zip(labels, CELLS.values(), strict=True)]
    return "|".join([header, *lines] if header else lines)


def members(place):
    return [i + 1 for i, history in enumerate(PEOPLE) if history[place] == "1"]


def sightings(form, header=None):
    lines = [form.format(i=i, name=NAMES[k], k=k + 1) for k in range(3) for i in members(k)]
    return "|".join([header, *lines] if header else lines)


COUNTS = rows("{},{},{},{n}", "A,B,C,count")
FORMS = {
    **{
        f"count named {name}": rows("{},{},{},{n}", f"A,B,C,{name}")
        for name in ("count", "Freq", "total", "n", "y", "Number of people", "Opfer", "2019")
    },
    "count first": rows("{n},{},{},{}", "Freq,A,B,C"),
    "no header": rows("{},{},{},{n}"),
    "no header, count first": rows("{n},{},{},{}"),
    "bounds": rows("{},{},{},{n},{n}", "A,B,C,lower,upper"),
    "lists named like flags": rows("{},{},{},{n}", "X,Y,N,count"),
    "lists x y z": rows("{},{},{},{n}", "x,y,z,n"),
    "lists named by year": rows("{},{},{},{n}", "2019,2020,2021,n"),
    "lists named by number": rows("{},{},{},{n}", "1,2,3,count"),
    "unseen blank": COUNTS + "|0,0,0,",
    "unseen NA": COUNTS + "|0,0,0,NA",
    "unseen first, no header": "0,0,0,NA|" + rows("{},{},{},{n}"),
    "explicit zero": COUNTS + "|0,1,1,0",
    "percent column": rows("{},{},{},{n},{n}.5%", "A,B,C,n,percent"),
    "row names from R": rows('"r{h}" {} {} {} {n}', '"A" "B" "C" "Freq"'),
    "crosses with counts": rows("{},{},{},{n}", "A,B,C,n").replace("0,", ",").replace("1,", "x,"),
    "crosses, no header": rows("{},{},{},{n}").replace("0,", ",").replace("1,", "x,"),
    "saved by NumPy": rows("{}.0e+00 {}.0e+00 {}.0e+00 {n}.0e+00", "# A B C count"),
    "lists named like covariates": rows("{},{},{},{n}", "State,County,Federal,count"),
    "a row of all": COUNTS + "|All,,,107",
    "sizes of the lists below": COUNTS + "|54,40,29,107",
    "sizes of the lists alone below": COUNTS + "|54,40,29,",
    "groups with all three": "set,n|A,40|B,31|C,22|A and B,7|A and C,5|All three,2",
    "a key below": COUNTS + "||A,Local authority|B,Charities|C,Police",
    "two header rows": "Seen by,,,count|" + rows("{},{},{},{n}", "A,B,C,"),
    **{
        f"people {yes}/{no}": people("P{i},{},{},{},{age}", "id,in_a,in_b,in_c,age", yes, no)
        for yes, no in [
            ("1", "0"),
            ("TRUE", "FALSE"),
            ("Yes", "no"),
            ("Y", "N"),
            ("T", "F"),
            ("x", ""),
            ("X", "-"),
            ("1", ""),
            ("obs", "un"),
            ("1.0", "0.0"),
            ("ja", "nein"),
        ]
    },
    "people, sums below": people("{i},{},{},{}", "id,A,B,C", "x", "") + "|,54,40,29",
    "people, crosses, no header": people("{},{},{}", None, "x", ""),
    "people, flags alone": people("{},{},{}", "A,B,C"),
    "people, crosses alone": people("{},{},{}", "A,B,C", "x", ""),
    "people, years": people("{},{},{}", "2019,2020,2021"),
    "people, no header": people("{},{},{}"),
    "people, no header, numbered": people("{i},{},{},{}"),
    "people with names": people("Ana de la Cruz {i},{},{},{}", "name,A,B,C"),
    "people, index column": people("{i},{},{},{}", ",A,B,C"),
    "people, serial named n": people("{i},{},{},{}", "n,A,B,C"),
    "people, all count 1": people("{i},{},{},{},1", "id,A,B,C,n"),
    "people, sex": people("{i},{},{},{},F", "id,A,B,C,sex"),
    **{
        f"groups {j!r}": groups(j) for j in ("&", " & ", "+", ";", ", ", " and ", "_", "/", " ", "")
    },
    "groups of letters": groups("", "ABC"),
    "groups of digits": groups("", "123"),
    "groups of digits, no header": groups("", "123", None),
    "groups of digits as floats": groups("", "123").replace('",', '.0",'),
    "groups, no header": groups("&", header=None),
    "groups, unknown names": groups("&", header="Kombination,Opfer"),
    "groups with only": "set,n|A only,40|B only,31|only C,22|A & B only,7|A & C,5|A & B & C,2",
    "groups in mixed case": "set,n|ann,40|bob,31|Cy,22|Ann & BOB,7|ann&cy,5|cy&bob&ann,2",
    "groups with none": groups("&") + "|none,",
    "names that hold a joiner": groups(" + ", ("A&E", "NGO", "Police")),
    "names that hold and": groups(" & ", ("Health and Safety", "NGO", "Police")),
    "histories": rows("{h},{n}", "ch,freq"),
    "histories, no header": rows("{h},{n}"),
    "histories kept as text": rows('="{h}",{n}', "pattern,n"),
    "histories with spaces": rows("{} {} {},{n}", "pattern,n"),
    "histories of people": people("{}{}{}", "ch"),
    "histories of people, no header": people("{}{}{}"),
    "histories with covariates": people("{i},{}{}{},{age}", "id,history,age"),
    "MARK": "/* a study,|of hares */|" + rows("/* {n} */ {h} {n};"),
    "MARK with commas": rows("{h},{n};", "ch,freq"),
    "transposed": ",".join(CELLS) + "|" + ",".join(map(str, CELLS.values())),
    "transposed by R": "X" + ",X".join(CELLS) + "|" + ",".join(map(str, CELLS.values())),
    "transposed, lost zeros": "100,10,1,110,101,111|40,31,22,7,5,2",
    "transposed groups": "A,B,C,A&B,A&C,A&B&C,Total|40,31,22,7,5,2,107",
    "transposed letters": "A,B,C,AB,AC,ABC|40,31,22,7,5,2",
    "transposed with a label": "history," + ",".join(CELLS) + "|count,40,31,22,7,5,2",
    "long": sightings("{i},{name}", "id,list"),
    "long, no header": sightings("P{i},{name}"),
    "long, list first": sightings("{name},{i},2020", "source,person_id,year"),
    "long, numbered lists": sightings("{i},{k}", "id,list"),
    "long, unknown names": sightings("{i},{name}", "Fall,Stelle"),
    "long, a row ID too": sightings("{k}-{i},{i},{name}", "record_id,person_id,agency"),
    "flags made long": people("{i},a,{}|{i},b,{}|{i},c,{}", "id,variable,value"),
    "lists of each person": people("{i},{}{}{}", "id,lists", "{};", "").format(
        *(NAMES[k] for history in PEOPLE for k in range(3) if history[k] == "1")
    ),
    "hub": "0|0|" + rows("{},{},{},{n}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_cells(form, read, cells):
    assert cells(read(FORMS[form])) == CELLS


@pytest.mark.parametrize("form", [f for f in FORMS if f != "hub" and "MARK" not in f])
def test_titles_and_notes_change_no_form(form, read, cells):
    text = f"Table 3. People known to services, by source||{FORMS[form]}||Source: the 2020 survey"
    assert cells(read(text)) == CELLS


def test_the_layout_is_named_first(read):
    first = read(FORMS["long"]).notes[0]
    assert first.code == "layout"
    assert first.message.startswith("Layout long")


def test_a_row_for_people_on_no_list_is_left_out_and_named(read, cells, notes):
    table = read(COUNTS + "|0,0,0,500")
    assert cells(table) == CELLS
    assert "row 8" in notes(table)["on_no_list"]
    table = read(people("{i},{},{},{}", "id,A,B,C") + "|900,0,0,0|901,0,0,0")
    assert "2 people" in notes(table)["on_no_list"]


def test_a_repeated_pattern_is_added_and_named(read, cells, notes):
    for text in (COUNTS, FORMS["no header"], FORMS["hub"]):
        table = read(text + "|1,0,0,3")
        assert cells(table)["100"] == 43
        assert "repeats_added" in notes(table)


def test_an_empty_list_is_kept_and_flagged(read, notes):
    table = read(people("{},{},{},0", "A,B,C,D"))
    assert table.lists == ("A", "B", "C", "D")
    assert "'D'" in notes(table)["empty_list"]


def test_other_columns_are_summed_over_and_named(read, cells, notes):
    table = read("A,B,sex,n|1,0,f,5|0,1,f,6|1,1,f,2|1,0,m,7|0,1,m,8")
    assert cells(table) == {"10": 12, "01": 14, "11": 2}
    assert "'sex'" in notes(table)["summed_over"]
    assert "repeats_added" not in notes(table)


@pytest.mark.parametrize("name", ["female", "Sex", "is_minor", "homeless"])
def test_a_binary_covariate_is_not_taken_for_a_list(name, read, refusal, cells):
    text = f"A,B,C,{name}|" + "|".join(f"{','.join(h)},{i % 2}" for i, h in enumerate(PEOPLE))
    message = refusal(text)
    assert name in message
    assert "--lists A,B,C" in message
    assert cells(read(text, lists="a,b,c")) == CELLS


def test_a_binary_covariate_in_a_table_of_counts_is_not_taken_for_a_list(refusal):
    text = rows("{},{},{},1,{n}", "A,B,C,homeless,n") + "|" + rows("{},{},{},0,{n}")
    assert "--lists A,B,C" in refusal(text)


def test_a_small_list_with_nobody_alone_is_read_with_a_caution(read, notes):
    table = read("A,B,C,n|1,0,0,40|0,1,0,30|1,1,0,9|1,0,1,2")
    assert table.lists == ("A", "B", "C")
    assert "'C'" in notes(table)["list_may_be_covariate"]


@pytest.mark.parametrize(("cell", "mark"), [("N/A", "N/A=0"), ("", "blank=0"), ("ture", "ture=no")])
def test_an_unreadable_flag_is_named_and_settled_by_an_option(cell, mark, read, refusal, cells):
    text = people("{i},{},{},{}", "id,A,B,C", "TRUE", "FALSE") + f"|200,TRUE,{cell},FALSE"
    message = refusal(text)
    assert "row 109, column 'B'" in message
    assert "--mark" in message
    assert cells(read(text, marks=[mark]))["100"] == 41


def test_flags_coded_1_and_2_are_told_by_nobody_being_on_no_list(read, cells):
    assert cells(read("A,B,n|1,2,9|2,1,2|1,1,4")) == {"10": 9, "01": 2, "11": 4}
    assert cells(read("A,B,n|1,2,9|2,1,2|2,2,4")) == {"01": 9, "10": 2, "11": 4}
    assert cells(read("A,B,n|1,2,9|2,1,2|1,1,4", marks={2: 0})) == {"10": 9, "01": 2, "11": 4}


def test_a_list_kept_as_dates_is_not_summed_over(refusal):
    dated = people("{},{},{}", "A,B,C").replace(",1|", ",2020-03-01|").replace(",0|", ",|")
    assert "may be a list too" in refusal(dated.removesuffix("1") + "2020-04-01")


@pytest.mark.parametrize(("yes", "no"), [("listed", "none"), ("1", "2")])
def test_a_list_kept_in_other_words_is_not_summed_over(yes, no, refusal):
    text = rows("{},{},<{}>,{n}", "A,B,C,n").replace("<1>", yes).replace("<0>", no)
    assert "row 4, column 'C'" in refusal(text)


def test_lists_need_names_of_their_own(refusal):
    assert "two columns" in refusal(COUNTS.replace("A,B", "A,a"))
    assert "no name" in refusal(COUNTS.replace("A,B", ",B"))


def test_a_second_table_is_not_added_to_the_first(refusal):
    assert "row 9: a second table" in refusal(f"{COUNTS}||{COUNTS}")


def test_a_mistyped_header_does_not_lose_its_count(refusal):
    assert "column '1O0'" in refusal(FORMS["transposed"].replace("100", "1O0"))


def test_a_table_without_its_counts_gets_a_caution(read, notes):
    assert "count_possible" in notes(read(rows("{},{},{}", "A,B,C")))


def test_a_total_of_lists_beside_each_person_is_not_a_count(read, cells):
    text = "A,B,C,total|" + "|".join(f"{','.join(h)},{h.count('1')}" for h in PEOPLE)
    assert cells(read(text)) == CELLS


def test_numbers_that_may_or_may_not_be_counts_need_an_option(read, refusal, cells):
    assert "--layout people" in refusal(people("{i},{},{},{},{age}", "id,A,B,C,total"))
    wide = "A,B,2019,2020|1,0,5,6|0,1,7,8|1,1,2,3"
    assert "--count" in refusal(wide)
    assert cells(read(wide, count="2019,2020")) == {"10": 11, "01": 15, "11": 5}


def test_one_id_on_two_person_rows_needs_an_option(read, refusal, cells):
    text = "id,A,B|1,1,0|2,0,1|3,1,0|1,0,1"
    assert "row 5, column 'id'" in refusal(text)
    assert cells(read(text, id="id")) == {"10": 1, "01": 1, "11": 1}
    assert cells(read(text, layout="people")) == {"10": 2, "01": 2}


def test_labels_that_may_be_histories_need_an_option(read, refusal, cells):
    text = "group,count|1,22|10,31|100,40|110,7|101,5|111,2"
    assert "--layout histories" in refusal(text)
    assert cells(read(text, layout="histories")) == CELLS
    assert cells(read(text.replace("group", "ch"))) == CELLS


def test_a_mistyped_history_is_named(refusal):
    assert "row 8" in refusal(FORMS["histories"] + "|01,4")
    assert "row 8" in refusal(FORMS["histories"] + "|0l1,4")


def test_inclusive_venn_counts(read, refusal, cells, notes):
    text = "group,count|A,54|B,40|C,29|A&B,9|A&C,7|B&C,2|A&B&C,2"
    assert cells(read(text, layout="inclusive")) == CELLS
    assert "--layout inclusive" in notes(read(text))["may_be_inclusive"]
    assert "may_be_inclusive" not in notes(read(text, layout="groups"))
    assert "--layout inclusive" in refusal(text + "|Total,107")
    assert "not inclusive" in refusal(groups("&"), layout="inclusive")
    assert "must be exact" in refusal(text.replace(",9", ",<10"), layout="inclusive")


@pytest.mark.parametrize(
    "text",
    [
        groups("&") + "|ngo&polcie,3",
        groups("&") + "|Clinics,3",
        groups("", "ABC") + "|BD,3",
        FORMS["long"] + "|3,polise",
    ],
)
def test_a_typo_does_not_make_a_new_list(text, refusal):
    assert f"row {text.count('|') + 1}" in refusal(text)


def test_a_typo_can_be_merged_and_similar_names_are_lists(read, cells):
    merged = read(FORMS["long"] + "|3,polise", merge=["police=police+polise"])
    assert cells(merged) == CELLS | {"100": 39, "101": 6}
    assert len(read(groups("&", ("clinic A", "clinic B", "clinic 2"))).lists) == 3


def test_a_person_twice_on_one_list_counts_once(read, cells, notes):
    table = read(FORMS["long"] + "|1,Clinic|1,clinic ")
    assert (table.lists, cells(table)) == (NAMES, CELLS)
    assert "2 entries" in notes(table)["duplicate_ids"]


@pytest.mark.parametrize("bad", ["", "NA", "unknown", "1.23457E+11"])
def test_a_sighting_without_a_usable_id_is_refused(bad, refusal):
    assert "row 125, column 'id'" in refusal(FORMS["long"] + f"|{bad},ngo")


@pytest.mark.parametrize("header", ["id|", "Case number|", "", "Referrals in 2020||ID|"])
@pytest.mark.parametrize("form", ["{}", "AB {}", "P{:04d}"])
def test_a_file_of_ids_for_each_list(header, form, write, cells):
    paths = [
        write(header + "|".join(map(form.format, members(k))), f"{name}.csv")
        for k, name in enumerate(NAMES)
    ]
    table = read_table(paths)
    assert (table.lists, cells(table)) == (NAMES, CELLS)


def test_ids_match_despite_case_spaces_and_zeros(write, cells, notes):
    paths = [write("id|ab 1|007|x2|x2", "a.csv"), write("id| AB1|7|y3", "b.csv")]
    table = read_table(paths)
    assert cells(table) == {"10": 1, "01": 1, "11": 2}
    assert {"leading_zeros", "ids_matched", "duplicate_ids"} <= set(notes(table))
    assert cells(read_table(paths, id_match="exact")) == {"10": 3, "01": 3}
    with pytest.raises(InputError, match="--id-match"):
        read_table([write("id|007|7|8", "c.csv"), paths[1]])


def test_a_sheet_or_a_column_of_ids_for_each_list(tmp_path, cells):
    ids = {name: members(place) for place, name in enumerate(NAMES)}
    with pd.ExcelWriter(tmp_path / "ids.xlsx") as book:
        about = pd.DataFrame({"About": ["Each sheet holds the people known to one service."]})
        about.to_excel(book, sheet_name="Read me", index=False)
        for name, values in ids.items():
            frame = pd.DataFrame({"case_id": values, "sex": "f", "team": ["a", "b"][len(name) % 2]})
            frame.to_excel(book, sheet_name=name, index=False)
    pd.DataFrame({k: pd.Series(v) for k, v in ids.items()}).to_csv(tmp_path / "w.csv", index=False)
    for source in (tmp_path / "ids.xlsx", tmp_path / "w.csv", ids):
        table = read_table(source)
        assert (table.lists, cells(table)) == (NAMES, CELLS)


def test_the_hub_layout_gives_the_censored_range(read, refusal, cells):
    body = "1,0,40|0,1,30|1,1,*"
    assert cells(read("1|4|" + body))["11"] == (1, 4)
    assert cells(read("0,,|9,,|" + body))["11"] == (0, 9)
    assert cells(read(body, censored=(1, 4)))["11"] == (1, 4)
    assert "--censored" in refusal("0|0|" + body)
    assert "must agree" in refusal("1|4|" + body, censored="1-9")
    assert "censoring bounds" in refusal("4|" + body)
    assert "negative" in refusal("1|4|1,0,40|0,1,30|1,1,-1")


def test_lists_without_names_take_those_given(read):
    assert read(FORMS["no header"]).lists == ("list1", "list2", "list3")
    assert read(FORMS["no header"], lists=NAMES).lists == NAMES
    assert read(FORMS["histories"], lists=NAMES).lists == NAMES


def test_lists_are_chosen_merged_and_left_out(read, refusal, cells):
    table = read(COUNTS)
    for options, expected in [
        ({"lists": ["C", "A"]}, {"01": 47, "10": 22, "11": 7}),
        ({"omit": "B"}, {"10": 47, "01": 22, "11": 7}),
        ({"merge": {"BC": ["B", "C"]}}, {"10": 40, "01": 53, "11": 14}),
    ]:
        assert cells(read(COUNTS, **options)) == cells(read_table(table, **options)) == expected
    assert "no column 'D'" in refusal(COUNTS, lists="A,D")
    assert "no list 'D'" in refusal(COUNTS, omit="D")
    assert "only one list" in refusal(COUNTS, merge=["all=A+B+C"])


def test_too_few_and_too_many_lists(read, refusal):
    assert "only one list" in refusal("A,count|1,40")
    assert "only one list" in refusal(COUNTS, lists="A")

    def identity(size):
        lines = [",".join(map(str, row)) + ",5" for row in np.eye(size, dtype=int)]
        return ",".join(f"L{k}" for k in range(size)) + ",count|" + "|".join(lines)

    assert len(read(identity(40)).lists) == 40
    assert "41 lists" in refusal(identity(41))


def test_an_id_column_is_not_taken_for_lists(read, refusal, cells):
    assert "as IDs do" in refusal(people("{i},{},{},{}", "id,A,B,C"), lists="id,A,B")
    assert cells(read(sightings("{i},{name}", "list,id"), layout="long")) == CELLS


def test_a_table_that_is_not_of_lists_is_refused(refusal):
    assert "no lists were found" in refusal("region,count|north,40|south,30|east,20")
    assert "--layout" in refusal(",young,old|north,10,20|south,30,9")


def test_frames_and_arrays(cells):
    array = np.array([[*map(int, history), count] for history, count in CELLS.items()])
    frame = pd.DataFrame(array, columns=[*NAMES, "count"])
    flags = pd.DataFrame([[flag == "1" for flag in history] for history in PEOPLE], columns=NAMES)
    sources = [
        array,
        array.astype(float),
        array.tolist(),
        frame,
        frame.astype("Int64"),
        frame.astype("category"),
        frame.set_index(list(NAMES)),
        frame.to_records(index=False),
        frame.to_dict("records"),
        flags,
        flags.to_numpy(),
        flags.value_counts(),
        flags.groupby(list(NAMES)).size(),
        pd.Series(CELLS),
        read_table(frame).to_frame(),
    ]
    for source in sources:
        assert cells(read_table(source)) == CELLS


def test_bundled_tables_are_the_published_ones(shared_lists):
    assert read_table("uk") == read_table(shared_lists / "uk.csv")
    king = read_table(shared_lists / "king.csv", censored=(1, 4))
    assert read_table("king") == read_table("king", censored=(1, 4)) == king
    merged = read_table(shared_lists / "uk_6.csv", merge={"PFNCA": ["PF", "NCA"]})
    assert merged == read_table("uk")


def test_bundled_tables_cite_their_source(notes):
    assert read_table("uk").seen == (2744, 2744)
    assert "King et al." in notes(read_table("king"))["source"]
    with pytest.raises(InputError, match="1 to 4"):
        read_table("king", censored=(1, 9))


@pytest.mark.parametrize("header", ["group,count", "Wer,n"])
def test_both_is_the_overlap_of_two_lists(header, read, cells):
    table = read(f"{header}|Police only,212|Clinic only,150|Both,31")
    assert (table.lists, cells(table)) == (("Clinic", "Police"), {"01": 212, "10": 150, "11": 31})


def test_a_label_for_every_list_that_may_be_a_total_is_refused(read, refusal):
    assert "--layout groups" in refusal("group,count|A,212|B,150|Both,31")
    assert read("group,count|A,212|B,150|Both,31", layout="inclusive").seen == (331, 331)
    for last in ("Both,9", "All,9", "All four,9", "A&B&C,2|All three,9"):
        assert "does not name its lists" in refusal(f"group,count|A,40|B,31|C,22|A&B,7|{last}")


@pytest.mark.parametrize(
    "text",
    [
        ",B yes,B no|A yes,31,212|A no,150,",
        ",Not in B,In B|Not in A,?,150|In A,212,31",
        ",B,not B,Total|A,31,212,243|not A,150,,|Total,181,,",
    ],
)
def test_a_cross_table_of_two_lists(text, read, cells):
    table = read(text)
    assert (table.lists, cells(table)) == (("A", "B"), {"10": 212, "01": 150, "11": 31})


def test_a_last_row_that_is_not_the_sizes_of_the_lists_is_refused(refusal):
    assert "row 8" in refusal(COUNTS + "|54,41,29,107")


def test_a_count_beside_the_id_of_a_person_needs_an_option(read, refusal, cells):
    text = "id,A,B,C,count|p0,1,0,0,1|p1,0,1,0,2|p2,0,0,1,3|p3,1,1,0,4|p4,1,0,0,1"
    assert "--layout people" in refusal(text)
    assert read(text, layout="people").seen == (5, 5)
    assert read(text, count="count").seen == (11, 11)
    assert cells(read(rows("r{h},{},{},{},{n}", "id,A,B,C,count"))) == CELLS
    by_sex = rows("f{h},f,{},{},{},{n}", "id,sex,A,B,C,count") + "|" + rows("m{h},m,{},{},{},{n}")
    assert read(by_sex).seen == (214, 214)


def test_an_unknown_header_of_id_files_is_not_silently_a_person(write, cells, notes):
    paths = [write("Klient|abx|cdy|efz", "a.csv"), write("Klient|abx|ghu|ijv", "b.csv")]
    assert "--id Klient" in notes(read_table(paths))["first_id_shared"]
    assert cells(read_table(paths, id="Klient")) == {"10": 2, "01": 2, "11": 1}
    assert read_table([paths[0], write("Klient|a1|b2|c3|d4", "c.csv")]).seen == (7, 7)


@pytest.mark.parametrize("gap", ["|", "||"])
def test_tables_under_subtitles_are_named_as_such(gap, refusal):
    assert "a second table" in refusal(f"Men|{COUNTS}{gap}Women|{COUNTS}")


@pytest.mark.parametrize(
    ("yes", "no", "marks"),
    [("1", "2", ["2=0", "1=1"]), ("Recorded", "Not recorded", ["Not recorded=0", "Recorded=1"])],
)
def test_the_advice_for_a_list_in_other_words_reads_it(yes, no, marks, read, refusal, cells):
    text = rows("{},{},<{}>,{n}", "A,B,C,n").replace("<1>", yes).replace("<0>", no)
    assert "--lists A,B,C " + " ".join(f"--mark {shell_word(m)}" for m in marks) in refusal(text)
    assert cells(read(text, lists="A,B,C", marks=marks)) == CELLS
