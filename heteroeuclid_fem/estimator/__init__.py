"""The default method: one model of the test, one score for any state of it, and a search that lowers that."""
