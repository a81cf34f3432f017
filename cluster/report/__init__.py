"""The results of a run or an analysis, for people and for programs."""
