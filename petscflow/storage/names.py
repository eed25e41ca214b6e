"""The file names that identify what a folder holds."""

RESULT, SUMMARY, ENSEMBLE = "result.h5", "summary.json", "ensemble.json"
BRANCH = "branch.json"
MEMBERS = "members"  # the folder of an ensemble's members
