"""Simulated studies, written in a random layout under random names, with decoy columns."""

# ruff: noqa: RUF001

import csv
import io
import shlex
from collections import Counter
from typing import NamedTuple

import numpy as np

from darkfigure import InputError
from darkfigure.mse import read_strata, read_table

ROLES = "count person record source pattern age sex region year date other replicate round"
LANGUAGES = {
    "en": (
        "police clinic shelter court hotline prison parish school",
        "count person_id record_id source group age sex region year date homeless replicate round",
        "yes no",
        "m f",
    ),
    "de": (
        "Polizei Klinik Heim Gericht Notruf Haft Kirche Schule",
        "Opfer Kennung Satznr Stelle Muster Alter Geschl Bezirk Jahr Datum obdachlos Lauf Runde",
        "ja nein",
        "m w",
    ),
    "fr": (
        "gendarmerie hôpital foyer tribunal écoute pénitencier paroisse école",
        "victimes individu fiche origine profil âge genre canton année jour majeur tirage tour",
        "O N",
        "H F",
    ),
    "es": (
        "policía clínica albergue juzgado línea cárcel parroquia escuela",
        "personas clave registro entidad patrón edad género zona año fecha indígena réplica ronda",
        "S N",
        "H M",
    ),
    "pl": (
        "policja szpital schronisko sąd infolinia więzienie parafia szkoła",
        "liczba osoba wpis źródło wzór wiek płeć powiat rok data bezdomny próba runda",
        "tak nie",
        "M K",
    ),
    "tr": (
        "emniyet hastane sığınak mahkeme hat cezaevi cami okul",
        "sayı kimlik kayıt kaynak desen yaş cinsiyet bölge yıl tarih evsiz tekrar tur",
        "E H",
        "erkek kadın",
    ),
    "ru": (
        "полиция больница приют суд линия тюрьма приход школа",
        "число лицо запись источник набор возраст пол район год дата бездомный повтор раунд",
        "да нет",
        "муж жен",
    ),
    "zh": (
        "警察 医院 收容所 法院 热线 监狱 教会 学校",
        "人数 编号 记录 来源 组合 年龄 性别 地区 年份 日期 无家 重复 轮次",
        "是 否",
        "男 女",
    ),
    "ar": (
        "شرطة عيادة مأوى محكمة هاتف سجن مسجد مدرسة",
        "العدد الشخص السجل المصدر النمط العمر الجنس المنطقة السنة التاريخ مشرد تكرار جولة",
        "نعم لا",
        "ذكر أنثى",
    ),
}
SYLLABLES = [consonant + vowel for consonant in "bdgklmprstvz" for vowel in "aeiou"]
PLACES = ["Arlo", "Bexa", "Corin", "Dunmere"]


class Study(NamedTuple):
    """A file, and the number of people on each set of its lists."""

    layout: str
    text: str
    truth: Counter
    has_names: bool


class Writer:
    """One simulated population, and the ways of writing it."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng([14, seed])
        self.layout = self.pick(list(LAYOUTS))
        lists, names, answers, sexes = map(str.split, self.pick(list(LANGUAGES.values())))
        self.answers, self.sexes, self.taken = answers, sexes, set(lists)
        self.names = dict(zip(ROLES.split(), names, strict=True))
        if rng.random() < 0.25:
            self.names = {role: self.word() for role in self.names}
            lists = [self.word() for _ in lists]
        n_lists = 2 if self.layout == "sizes" else int(rng.integers(2, 7))
        prefix = self.pick(["", "", "", "in_", self.word() + "_"])
        self.lists = [prefix + name for name in rng.permutation(lists)[:n_lists]]
        self.flags = self.population(n_lists)
        self.n = len(self.flags)
        self.has_names = True

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def word(self):
        for _ in range(100):
            word = "".join(self.rng.choice(SYLLABLES, 3))
            if word not in self.taken:
                break
        self.taken.add(word)
        return word

    def population(self, n_lists):
        """The patterns of those seen, who differ in how easily they are seen."""
        rng, is_small = self.rng, self.layout == "rows"
        for _ in range(1000):
            size = int(np.exp(rng.uniform(*np.log((20, 150) if is_small else (100, 2000)))))
            odds = rng.uniform(-2, 0.2, n_lists) + rng.normal(0, rng.uniform(0, 0.8), (size, 1))
            flags = rng.random(odds.shape) < 1 / (1 + np.exp(-odds))
            flags = flags[flags.any(axis=1)]
            if flags.sum(axis=0).min() >= 3 and flags.sum(axis=1).max() > 1:
                break
        return flags[np.lexsort(flags.T)] if rng.random() < 0.2 else flags

    def ids(self, size):
        numbers = self.rng.permutation(size) + 1 if self.rng.random() < 0.5 else np.arange(size) + 1
        form = self.pick(["{}", "{}", "P{:05d}", "c-{}", "sparse"])
        if form == "sparse":
            return [str(each) for each in self.rng.choice(900_000, size, replace=False) + 100_000]
        return [form.format(each) for each in numbers]

    def dates(self, size, start="2019-01-01", days=700):
        found = (np.datetime64(start) + self.rng.integers(0, days, size)).tolist()
        form = self.pick(["%Y-%m-%d", "%d/%m/%Y", "%d.%m.%Y", "%d%b%Y", "%Y%m%d"])
        return [day.strftime(form) for day in found]

    def with_gaps(self, values):
        gap, share = self.pick(["", "NA"]), self.rng.uniform(0.02, 0.3)
        return [gap if self.rng.random() < share else value for value in values]

    def decoys(self, size):
        """Up to four columns about each person, none of them a list or a count."""
        rng, names = self.rng, self.names
        makers = {
            names["age"]: lambda: np.clip(rng.normal(38, 14, size), 1, 95).astype(int),
            names["sex"]: lambda: rng.choice(self.pick([self.sexes, [1, 2], [0, 1]]), size),
            names["region"]: lambda: rng.choice(self.pick([PLACES, [1, 2, 3]]), size),
            names["year"]: lambda: rng.integers(2018, 2022, size),
            names["date"]: lambda: self.dates(size, "1950-01-01", 18_000),
            names["other"]: lambda: (rng.random(size) < rng.uniform(0.2, 0.8)).astype(int),
            self.word(): lambda: np.round(rng.lognormal(0, 0.5, size), 3),
            self.word(): lambda: rng.poisson(1.5, size),
            self.word(): lambda: rng.lognormal(10, 0.6, size).astype(int),
            self.word(): lambda: [self.pick(PLACES)] * size,
        }
        chosen = {n: list(makers[n]()) for n in rng.permutation(list(makers))[: rng.integers(5)]}
        return {n: self.with_gaps(v) if rng.random() < 0.15 else v for n, v in chosen.items()}

    def notation(self):
        usual = [("1", "0")] * 4 + [("TRUE", "FALSE"), ("x", ""), ("1", "2"), ("2", "1")]
        return self.pick(usual + [tuple(self.answers)] * 3)

    def flag_columns(self, flags):
        yes, no = self.notation()
        return {name: np.where(own, yes, no) for name, own in zip(self.lists, flags.T, strict=True)}

    def among_decoys(self, columns, decoys):
        names = list(decoys)
        cut = self.rng.integers(len(names) + 1)
        return {n: decoys[n] for n in names[:cut]} | columns | {n: decoys[n] for n in names[cut:]}

    def with_id(self, columns, size):
        return (
            {self.names["person"]: self.ids(size)} | columns if self.rng.random() < 0.6 else columns
        )

    def people(self):
        flags = self.flags
        if self.rng.random() < 0.1:
            flags = np.vstack([flags, np.zeros((self.rng.integers(1, 9), len(self.lists)), bool)])
        columns = self.among_decoys(self.flag_columns(flags), self.decoys(len(flags)))
        return self.with_id(columns, len(flags))

    def entries(self):
        kind, gap, columns = self.pick(["date", "code", "number"]), self.pick(["", "NA"]), {}
        days = np.reshape(self.dates(self.flags.size), self.flags.shape)
        for place, (name, own) in enumerate(zip(self.lists, self.flags.T, strict=True)):
            numbers = np.cumsum(own)
            codes = [f"{'HPSCKL'[place]}{1000 + each}" for each in numbers]
            values = {"date": days[:, place], "code": codes, "number": numbers.astype(str)}[kind]
            columns[name] = np.where(own, values, gap)
        return self.with_id(self.among_decoys(columns, self.decoys(self.n)), self.n)

    def replicates(self):
        one = self.with_id(
            self.among_decoys(self.flag_columns(self.flags), self.decoys(self.n)), self.n
        )
        times, form = int(self.rng.integers(2, 6)), self.pick(["{}", "R{}"])
        labels = [form.format(each + 1) for each in range(times) for _ in range(self.n)]
        return {self.names["replicate"]: labels} | {n: list(v) * times for n, v in one.items()}

    def duplicates(self):
        """Some people are entered twice."""
        columns = {self.names["person"]: self.ids(self.n)} | self.flag_columns(self.flags)
        rows = np.sort(np.append(np.arange(self.n), self.rng.choice(self.n, 2 + self.n // 20)))
        return {n: np.array(v)[rows] for n, v in (columns | self.decoys(self.n)).items()}

    def cells(self):
        """The distinct patterns, perhaps by a covariate, with their counts."""
        covariates = {
            self.names["sex"]: self.sexes,
            self.names["region"]: PLACES,
            self.names["year"]: [2019, 2020, 2021],
        }
        names = list(self.rng.permutation(list(covariates))[: self.pick([0, 0, 1, 1, 2])])
        levels = [self.rng.integers(len(covariates[name]), size=self.n) for name in names]
        rows, counts = np.unique(np.column_stack([*levels, self.flags]), axis=0, return_counts=True)
        strata = {n: [covariates[n][k] for k in rows[:, at]] for at, n in enumerate(names)}
        return rows[:, len(names) :].astype(bool), strata, counts

    def counted(self, counts):
        columns = {self.names["count"]: counts}
        if self.rng.random() < 0.2:
            columns[self.word()] = np.round(100 * counts / counts.sum(), self.pick([0, 1]))
        return columns

    def counts(self):
        flags, strata, counts = self.cells()
        parts = [strata, self.flag_columns(flags), self.counted(counts)]
        order = self.pick([(0, 1, 2), (1, 0, 2), (2, 1, 0)])
        return {name: values for place in order for name, values in parts[place].items()}

    def split_counts(self):
        flags, counts = np.unique(self.flags, axis=0, return_counts=True)
        first = self.rng.binomial(counts, self.rng.uniform(0.3, 0.7))
        names = self.pick([["Male", "Female"], [self.word(), self.word()], ["2019", "2020"]])
        return self.flag_columns(flags) | dict(zip(names, (first, counts - first), strict=True))

    def labels(self, flags):
        if self.rng.random() < 0.5:
            self.has_names = False
            return ["".join(map(str, row)) for row in flags.astype(int)]
        joiner = self.pick(["&", " & ", "+", ";"])
        return [joiner.join(np.array(self.lists)[row]) for row in flags]

    def groups(self):
        flags, strata, counts = self.cells()
        return strata | {self.names["pattern"]: self.labels(flags)} | self.counted(counts)

    def labelled_people(self):
        columns = {self.names["pattern"]: self.labels(self.flags)}
        return self.with_id(self.among_decoys(columns, self.decoys(self.n)), self.n)

    def transposed(self):
        flags, counts = np.unique(self.flags, axis=0, return_counts=True)
        return {label: [n] for label, n in zip(self.labels(flags), counts, strict=True)}

    def long(self):
        person, source = np.nonzero(self.flags)
        rows = np.arange(len(person))
        if self.rng.random() < 0.3:
            rows = np.append(rows, self.rng.choice(rows, 1 + len(rows) // 30))
        rows = rows[np.argsort(self.pick([person, source])[rows], kind="stable")]
        person, source = person[rows], source[rows]
        columns = {
            self.names["person"]: np.array(self.ids(self.n))[person],
            self.names["source"]: np.array(self.lists)[source],
        }
        if self.rng.random() < 0.6:
            within = np.cumsum(source[:, None] == np.arange(len(self.lists)), axis=0)
            numbers = self.pick([within[np.arange(len(rows)), source], np.arange(len(rows)) + 1])
            columns[self.names["record"]] = numbers
        columns = {name: columns[name] for name in self.rng.permutation(list(columns))}
        decoys = {name: np.array(values)[person] for name, values in self.decoys(self.n).items()}
        if self.rng.random() < 0.3:
            decoys[self.word()] = self.dates(len(rows))
        return self.among_decoys(columns, decoys)

    def names_and_births(self):
        """People have no ID, and some share a name."""
        person, source = np.nonzero(self.flags)
        given, family = ([self.word().title() for _ in range(size)] for size in (30, 60))
        names = [f"{self.pick(given)} {self.pick(family)}" for _ in range(self.n)]
        born = np.datetime64("1950-01-01") + self.rng.choice(18_000, self.n, replace=False)
        return {
            self.word(): np.array(names)[person],
            self.names["date"]: born[person],
            self.names["source"]: np.array(self.lists)[source],
        }

    def id_columns(self):
        ids = np.array(self.ids(self.n))
        return {name: ids[own] for name, own in zip(self.lists, self.flags.T, strict=True)}

    def rows(self):
        people = {f"D{k + 1}": row.astype(int) for k, row in enumerate(self.flags)}
        return {self.names["source"]: self.lists} | people

    def sizes(self):
        self.has_names = False
        counts = [*self.flags.sum(axis=0), self.flags.all(axis=1).sum()]
        usual = [["n1", "n2", "m2"], ["M", "C", "R"], ["marked", "caught", "recaptured"]]
        names = self.pick([*usual, [self.word() for _ in counts], [*self.lists, self.word()]])
        if self.rng.random() < 0.5:
            return {name: [count] for name, count in zip(names, counts, strict=True)}
        return {self.names["pattern"]: names, self.names["count"]: counts}

    def rounds(self):
        self.has_names = False
        which, person = np.nonzero(self.flags.T)
        yes, no = self.pick([("1", "0"), ("1", "0"), ("TRUE", "FALSE"), ("yes", "no")])
        stem, gap = self.word(), self.pick(["", "NA"])
        tokens = {
            f"{stem}{k + 1}": np.where(which > k, np.where(self.flags[person, k], yes, no), gap)
            for k in range(len(self.lists) - 1)
        }
        columns = {self.names["round"]: which + 1} | tokens
        return self.among_decoys(columns, self.decoys(len(which)))


LAYOUTS = [
    *["people", "counts", "long"] * 4,
    *["entries", "groups"] * 2,
    *["labelled_people", "transposed", "id_columns", "rows", "sizes", "rounds"],
    *["replicates", "duplicates", "split_counts", "names_and_births"],
]


def random_study(seed):
    """Return the study of a seed."""
    writer = Writer(seed)
    columns = getattr(writer, writer.layout)()
    text, height = io.StringIO(), max(map(len, columns.values()))
    lines = csv.writer(text, delimiter=writer.pick(",,,;\t"), lineterminator="\n")
    lines.writerow(columns)
    lines.writerows(zip(*([*v, *[""] * (height - len(v))] for v in columns.values()), strict=True))
    keys = np.array(writer.lists) if writer.has_names else np.arange(len(writer.lists))
    truth = Counter(frozenset(keys[row].tolist()) for row in writer.flags)
    return Study(writer.layout, text.getvalue(), truth, writer.has_names)


def keywords_of(hint):
    """Return what a shell would pass on from a pasted hint, as keywords."""
    keywords, words = {}, iter(shlex.split(hint))
    for word in words:
        flag, _, value = word.removeprefix("--").partition("=")
        name = {"mark": "marks", "role": "roles"}.get(flag, flag.replace("-", "_"))
        value = value or next(words)
        is_repeated = name in ("marks", "roles", "merge")
        keywords[name] = [*keywords.get(name, ()), value] if is_repeated else value
    return keywords


def is_true(study, **keywords):
    """Whether the study's file, read with these keywords, gives its table."""
    data = (read_strata if "by" in keywords else read_table)(io.StringIO(study.text), **keywords)
    return all(_cells(t, study.has_names) == study.truth for t in _tables(data))


def _tables(data):
    return [data] if hasattr(data, "patterns") else list(data.values())


def _cells(table, has_names):
    keys = np.array(table.lists) if has_names else np.arange(len(table.lists))
    cells = zip(table.patterns.astype(bool), table.lower.tolist(), strict=True)
    empty = {
        frozenset([key]): -1
        for key, size in zip(keys, table.patterns.sum(axis=0), strict=True)
        if not size
    }
    return Counter({frozenset(keys[row].tolist()): count for row, count in cells} | empty)


def outcome(study):
    """Return ``unaided``, ``first hint``, ``other hint``, ``no right hint`` or ``misread``."""
    try:
        return "unaided" if is_true(study) else "misread"
    except InputError as error:
        choices = error.choices
    for place, choice in enumerate(choices):
        try:
            if is_true(study, **keywords_of(choice.hint)):
                return "other hint" if place else "first hint"
        except InputError:
            continue
    return "no right hint"
