"""Warnings and notes: the record of one, and the registry of their codes.

To add a code, put it in `CODES` and in ``docs/reference/warnings.md``, both in alphabetical order.
A test holds the source against the two. A code that is missing here never stops a run.
"""

from collections.abc import Iterable
from typing import NamedTuple

__all__ = ["AS_IS", "CHECK_FAILED", "CODES", "Code", "Notice", "check_failed", "failures_first"]

CHECK_FAILED = "check_failed"

AS_IS = "{message}"
"""For a message that holds no count of people, and names no combination of lists as empty."""

_WITHHELD = "The wording is withheld. The command in about.csv shows it."


class Notice(NamedTuple):
    """A warning or a note: a stable `code` for programs and a `message` for people."""

    code: str
    message: str

    @property
    def short(self) -> str:
        """What it says, in a few words."""
        return Code.of(self.code).short


class Code(NamedTuple):
    """What is known of a kind of notice.

    Attributes
    ----------
    short
        What it says, in a few words.
    export
        What an export for output checkers says in place of the message.
    alarm
        Why a total that has it must not be quoted as it stands, if that is so.
    """

    short: str = ""
    export: str = _WITHHELD
    alarm: str = ""

    @classmethod
    def of(cls, code: str) -> "Code":
        """Look a code up. An unknown one, as from a later version, is withheld from exports."""
        return CODES.get(code, cls())


def check_failed(message: str) -> Notice:
    """Return the warning that goes with a failed check. It says what was found, and the remedy."""
    return Notice(CHECK_FAILED, message)


_RANKS = {"outside_network_range": 0, CHECK_FAILED: 1}


def failures_first(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """Put failed checks before the other notices, which keep their order.

    Data outside a network's range come first of all, as the likely cause of any other failure.
    """
    notices = tuple(notices)
    if len(notices) < 2:
        return notices
    return tuple(sorted(notices, key=lambda notice: _RANKS.get(notice.code, len(_RANKS))))


CODES = {
    "abc_tolerance": Code("ABC did not match the data exactly."),
    "arms_pooled": Code("The study's arms are pooled."),
    "better_model_not_estimable": Code("A better model gives no estimate."),
    "beyond_test_accuracy": Code("The share of positives does not fit the test's accuracy."),
    "blank_depends_on_lists": Code(
        "Whether a covariate is blank depends on the lists.",
        export="Whether a covariate is blank depends on the lists, which distorts the total.",
        alarm="Do not quote this figure: the stratum of blanks distorts it.",
    ),
    "blank_may_be_error": Code("A blank count may be an error."),
    "blank_stratum": Code("Blank labels form a stratum."),
    "bootstrap_tail": Code("A limit of the interval is unsteady."),
    "bound_is_zero": Code("A stratum's lower bound is zero."),
    "bounds_discarded": Code(
        "Part of each range was discarded.",
        alarm="Do not quote this figure: it is for comparison only.",
    ),
    "cells_imputed": Code("Ranges were filled in."),
    "cells_unsampled": Code("Some cells of the population have nobody with a result."),
    "censored": Code("Marks were read as ranges."),
    "check_failed": Code(
        "The computation failed its check.",
        export=AS_IS,
        alarm="Do not quote this figure: the computation failed its own check.",
    ),
    "class_limit": Code("All the classes are in use."),
    "column_ignored": Code("A column was ignored."),
    "columns_differ": Code("The sheets differ in their columns."),
    "columns_ignored": Code("Some columns were ignored."),
    "community_infection": Code("Contacts seem to have been infected from outside too."),
    "complete_graph": Code("The graph that joins all lists has weight."),
    "constant_covariate": Code("A covariate has one value, or none."),
    "count_assumed": Code("A column was taken to count people."),
    "count_guessed": Code("The column of counts was guessed."),
    "count_may_be_split": Code("A count may be split over two columns."),
    "count_possible": Code("Another column may hold the counts."),
    "counts_added": Code("Several columns of counts were added."),
    "counts_suppressed": Code("Small counts are known only as ranges."),
    "covariate_changes": Code("A covariate changes over time, and its first value was used."),
    "covariate_disagrees": Code("A person's rows disagree on a covariate."),
    "covariate_filled": Code("A missing covariate was taken from another row."),
    "covariate_guessed": Code("A column of yes and no was read as a covariate."),
    "covariate_imputed": Code(
        "Missing covariates were imputed.",
        export="Missing covariates were imputed from the released counts.",
    ),
    "covariate_never_recorded": Code("A list never records a covariate."),
    "dominant_stratum": Code(
        "One stratum holds most of the total, or of its uncertainty.",
        export="One stratum holds most of the total, or of its uncertainty.",
    ),
    "duplicate_ids": Code("Some IDs occur twice on a list."),
    "empty_band": Code("Nobody is in some band."),
    "empty_columns": Code("Empty columns were left out."),
    "empty_list": Code(
        "A list is empty.", export="For some list, no count is large enough to be shown."
    ),
    "encoding_guessed": Code("The file's encoding was guessed."),
    "entries_as_flags": Code("Any entry was read as on the list."),
    "every_household_infected": Code("Every household has a case."),
    "extended_mle": Code("Some combinations of lists are empty."),
    "fell_back": Code("No network served, so another method was used."),
    "few_cases": Code("There are few cases."),
    "few_draws": Code("Few simulations were kept."),
    "few_events": Code("There are few events."),
    "few_imputations": Code("There are too few imputations.", export=AS_IS),
    "first_id_shared": Code("The first ID may be a header."),
    "fits_failed": Code("Some fits gave no estimate."),
    "flag_marks": Code("Marks among the flags were given a meaning."),
    "flags_inferred": Code("Which value means on the list was inferred."),
    "footnote_ignored": Code("A footnote on a count was ignored."),
    "formulas_unsaved": Code("Some formulas have no saved value."),
    "header_repeated": Code("Repeated headers were left out."),
    "hidden_by_format": Code("A format hides a number that was read."),
    "hidden_rows": Code("Hidden rows were read."),
    "households_left_out": Code("Some households were left out."),
    "id_column": Code("A column was read as IDs."),
    "ids_in_several_strata": Code("Some IDs are in several strata."),
    "ids_matched": Code("IDs were matched loosely."),
    "ids_may_be_row_numbers": Code("The IDs may only number the rows."),
    "ignores_hidden_illness": Code("The method ignores illness that death hides."),
    "ill_at_entry": Code("Some people were ill on entry."),
    "imputations_differ": Code("The imputations hold different people."),
    "imputations_failed": Code("Some imputations gave no estimate."),
    "index_unconfirmed": Code("Some index patients have no positive swab."),
    "labels_filled_down": Code("Blank labels took the label above."),
    "layout": Code("The table has this layout."),
    "leading_zeros": Code("IDs were matched despite leading zeros."),
    "less_than": Code("A mark such as <5 was read as a range."),
    "level_untested": Code("Nobody with some level has a result."),
    "levels_matched": Code("Spellings of a level were put together."),
    "likelihood_unused": Code("The likelihood was not used."),
    "linkage_rate_too_high": Code("The records cannot supply so many missed matches."),
    "linkages": Code("The imputations differ as linkages do."),
    "list_may_be_covariate": Code("A list may be a covariate."),
    "list_not_covering": Code("A list does not cover some strata."),
    "lists_left_out": Code("Some lists were left out."),
    "lists_merged": Code("Some lists were merged."),
    "little_contraction": Code("The data say little about some parameters."),
    "looks_rounded": Code("The counts look rounded."),
    "loss_on_capture": Code("Negative frequencies were read as seen."),
    "low_coverage": Code("The lists overlap too little to measure their dependence.", export=AS_IS),
    "many_covariates_missing": Code("Many covariates are missing."),
    "many_outcomes_missing": Code("Many results are missing."),
    "margin_left_out": Code("A value that adds up others was left out."),
    "margins_differ": Code("The margins count different populations."),
    "marks_differ": Code("Different marks were given one range."),
    "may_be_inclusive": Code("The groups' counts may be inclusive."),
    "may_be_replicates": Code("Replicates may have been added up."),
    "may_be_subtotal": Code("A value may add up others."),
    "may_repeat_people": Code("Some rows may be of one person."),
    "measurement_as_strata": Code("Each value of a measurement is a stratum."),
    "missing_ages": Code("Some ages are missing."),
    "missing_code": Code("A value may stand for missing."),
    "missing_protection": Code("Everyone counts as unprotected."),
    "model_sensitive": Code("Other models fit as well and disagree."),
    "near_saturation": Code("Almost nobody escaped."),
    "no_adults": Code("Every known age is under 18."),
    "no_entry_times": Code("There are no times of entry."),
    "no_housemates": Code("No case had a housemate."),
    "no_independent_table": Code("No independent table was simulated."),
    "no_overlap": Code(
        "The lists do not overlap.",
        export="The released counts show no overlap between lists, here or in some stratum, so"
        " they set no upper limit on the total. Do not report it as a finding.",
        alarm="Do not quote this figure: the data set no upper limit on it.",
    ),
    "no_upper_limit": Code("There is no upper limit."),
    "not_compared": Code("The network was not compared with the likelihood."),
    "notes_left_out": Code("Notes below the table were left out."),
    "occasion_not_sampled": Code("A dot in a history was read as not seen."),
    "on_boundary": Code("The estimate is at the end of its range."),
    "on_no_list": Code("People on no list were left out."),
    "one_list_covers": Code(
        "A stratum's estimate rests wholly on the other strata.",
        export="Only one list covers some strata, whose estimates rest on the others.",
    ),
    "onset_taken_as_exact": Code("Each illness is taken to begin when it was recorded."),
    "option_ignored": Code("An option had no effect.", export=AS_IS),
    "outside_network_range": Code("The network was not trained for this table."),
    "pair_blocked": Code("The model leaves out related lists."),
    "pair_never_overlaps": Code(
        "Some lists share nobody.",
        export="For some pairs of lists, the released counts do not show whether they overlap,"
        " so the data say little about how those lists are related.",
    ),
    "people_left_out": Code("Some people were left out."),
    "plan_misleads": Code("The planned interval would seldom hold."),
    "plan_too_small": Code("The planned lists would share too few people."),
    "poor_fit": Code("The model fits poorly.", export=AS_IS),
    "prior_bound": Code("An assumption limits the interval.", export=AS_IS),
    "prior_conflict": Code("The data conflict with the prior."),
    "prior_sensitive": Code("An assumption moves the estimate.", export=AS_IS),
    "rare_list": Code("A list is rare."),
    "records_contradict_settings": Code("Some records contradict the settings."),
    "recovery_ignored": Code("Recoveries were ignored."),
    "repeated_id": Code("An ID is repeated."),
    "repeats_added": Code("Repeated patterns were added up."),
    "replicates_failed": Code("Some replicates gave no estimate."),
    "resamples_failed": Code("Some resamples gave no estimate."),
    "rests_on_prior": Code("The answer rests on the prior."),
    "results_taken_as_negative": Code("Several kinds of result were read as negative."),
    "resumed_from_other_version": Code("Another version began this run.", export=AS_IS),
    "round_assumed": Code("A column was taken for the round."),
    "rounded": Code("The counts were read as rounded."),
    "row_read_as_note": Code("A last row was read as a note."),
    "rows_added": Code("Rows were put together that may belong apart."),
    "section_missing": Code("A section of the report is missing."),
    "selection_ignored": Code("The interval is too narrow.", export=AS_IS),
    "sheet_chosen": Code("One of several sheets was read."),
    "sheets_left_out": Code("Some sheets were left out."),
    "small_outbreak": Code("The outbreak is small for this method."),
    "small_strata": Code(
        "Small strata inflate the sum.",
        export="Many strata are too small to estimate well, so their sum may be too high.",
    ),
    "small_strata_left_out": Code("The smallest strata are left out."),
    "source": Code("The table comes from this source."),
    "split_not_identified": Code(
        "The data do not identify the split into strata.",
        alarm="Do not quote the strata: an assumption decides how people are split among them.",
    ),
    "strata_absent": Code("Some combinations of covariates have no rows."),
    "strata_missing": Code(
        "Some strata are missing.",
        export="Some strata could not be estimated, and are not in the total.",
        alarm="This total is incomplete: it leaves out strata that could not be estimated.",
    ),
    "summed_over": Code("Other columns were summed over."),
    "synthetic_data": Code("The data are synthetic."),
    "tables_excluded": Code("Some tables are in no summary."),
    "test_not_shared": Code("The rounds do not share the test's accuracy."),
    "thousands": Code("Commas were read as thousands separators."),
    "time_scale_assumed": Code("The time scale was assumed."),
    "tiny_chances": Code(
        "A few people with tiny chances carry the total.",
        export="A few people with tiny chances of being seen carry the total.",
    ),
    "titles_left_out": Code("Titles above the table were left out."),
    "total_differs": Code("A total is not the sum of its counts."),
    "total_left_out": Code("A total was left out."),
    "total_undetermined": Code("The fit does not determine the total."),
    "totals_settled": Code("No value that was kept adds up others, as --totals says."),
    "truth_is_a_range": Code("The truth is known only as a range."),
    "two_lists": Code("There are only two lists.", export=AS_IS),
    "uneven_weights": Code("The weights are very uneven."),
    "unlike_other_strata": Code(
        "A stratum is unlike those that it leans on.",
        export="Some strata are unlike the others, so pooling may pull them too far.",
    ),
    "unseen_row": Code("A row for those on no list was left out."),
    "untested_members": Code("Some members of households have no result."),
    "used_exact": Code("A slower computation was used.", export=AS_IS),
    "visit_at_death": Code("Some visits fall at the time of death."),
    "wide_interval": Code("The data say little.", export=AS_IS),
    "zeros_restored": Code("Leading zeros were restored to histories."),
}
