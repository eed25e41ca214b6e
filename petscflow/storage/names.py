"""The file names that identify what a folder holds."""

RESULT, SUMMARY, ENSEMBLE = "result.h5", "summary.json", "ensemble.json"
BRANCH, FIT = "branch.json", "fit.json"
MEMBERS = "members"  # the folder of an ensemble's members
