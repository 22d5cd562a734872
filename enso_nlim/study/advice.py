"""Reword the package's warnings and errors for a user of the command line."""

import re

_REWORDINGS = {
    r"smooth=None": "--smooth 1",
    r" or a smaller region": "",
    r"keep_unsound=True": "`enso-nlim fetch --keep-unsound`",
    r"dayfirst=True": "--dayfirst",
    r"dayfirst=False": "--no-dayfirst",
    r"""\b(decimal|method|source)=(['"])(.*?)\2""": r"--\1 \3",
    r"\b(sst|d20)=": r"--\1",
    r"set gamma or a longer window|set gamma": "set --gamma",
    r"consider shrink, refine=True or another gamma": "consider another --gamma",
    r"look at gamma_curve, and ": "",
    r"Its products are probably too many.*": "Fewer --columns would help, or in Python shrink",
    r"a folder of ORAS5 files as source|the folder as source": "the folder as --source",
    r"use the ready-made indices, datasets.oras5_indices\(\)": "leave --source out",
    r"remove it with preprocess or anomalies": "leave --no-preprocess out",
}
"""Regular expressions for advice in terms of Python, and the same advice in terms of flags."""

_PYTHON_ONLY = re.compile(
    r"\b(?:shrink|constraints|radius|weights|time_dim|state_dim|depth_dim|open_fields|[a-z_]+=)"
)
"""The arguments and functions that have no flag."""


def for_command_line(message: object) -> str:
    """Return a message with flags in place of Python's keywords.

    A message has the form "cause: remedy". If the remedy has no flag, the result says that it
    applies in Python.
    """
    text = str(message)
    for pattern, replacement in _REWORDINGS.items():
        text = re.sub(pattern, replacement, text)
    cause, colon, remedy = text.rpartition(": ")
    has_url = "://" in remedy  # The query of a URL can look like a keyword.
    if colon and not has_url and _PYTHON_ONLY.search(remedy):
        return f"{cause}. In Python: {remedy}"
    return text
