"""``--pool``: one hierarchical model of all strata, so that the small ones borrow strength."""
