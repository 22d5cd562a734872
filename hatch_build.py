"""Make the package's description from the README, for an index that has none of our other files."""

import re
from pathlib import Path

from hatchling.metadata.plugin.interface import MetadataHookInterface

_RELATIVE = r"(?![a-z]+:|#)"
_IMAGE = re.compile(rf'^(<img src="{_RELATIVE}.*>|!\[.*\]\({_RELATIVE}.*\))\n+', re.MULTILINE)
_LINK = re.compile(rf"\[(?P<text>[^]]+)\]\({_RELATIVE}(?P<path>[^)#]+)[^)]*\)")
_NOTE = "\nThe files that this page names are in the source distribution.\n"


def _as_text(link: re.Match[str]) -> str:
    path = f"`{link['path']}`"
    return path if link["text"] == link["path"] else f"{link['text']} ({path})"


class Description(MetadataHookInterface):
    """Leaves out the README's images, and names the files that its links lead to."""

    def update(self, metadata: dict) -> None:
        readme = Path(self.root, "README.md").read_text(encoding="utf-8")
        text = _LINK.sub(_as_text, _IMAGE.sub("", readme)) + _NOTE
        metadata["readme"] = {"content-type": "text/markdown", "text": text}
