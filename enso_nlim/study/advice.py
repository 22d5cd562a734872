"""The package's messages in the words of the command line."""

import re

_FLAGS = {
    r"smooth=None": "--smooth 1",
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
_PYTHON_ONLY = re.compile(
    r"\b(?:shrink|constraints|radius|weights|time_dim|state_dim|depth_dim|open_fields|[a-z_]+=)"
)


def for_command_line(message: object) -> str:
    """Keywords become flags, and advice that has no flag says that it is for Python."""
    text = str(message)
    for keyword, flag in _FLAGS.items():
        text = re.sub(keyword, flag, text)
    cause, colon, remedy = text.rpartition(": ")
    if colon and "://" not in remedy and _PYTHON_ONLY.search(remedy):
        return f"{cause}. In Python: {remedy}"
    return text
