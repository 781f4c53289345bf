"""Warnings for a reader who runs no Python."""

import re

_QUOTED = r"""(?<!\w)(?:'[^']*'|"[^"]*")"""
# Text in quotes is the user's, and is matched first so that it stays as it is.
_END = re.compile(rf"{_QUOTED}|(?P<end>(?<=\.) +(?=[A-Z]))")
_CODE = re.compile(
    rf"{_QUOTED}|--[a-z-]+(?: \S+=\S+)?"
    r"|(?P<call>\b(?:pesca|scanpy|sc|tl|pl|pp|get|io)(?:\.[a-z_]+)+)"
    rf"|\b(?P<given>[a-z_]+)=(?:\{{[^{{}}]*\}}|{_QUOTED}|\w+(?:\.\d+)?)?"
    r"|\b(?P<bare>max_iter|n_(?:factors|markers|trials)|key_added|mask_var|size_factors|detection_limit)\b"
)


def without_code(message: str) -> str:
    """Keep what is wrong, which comes first, and drop the later sentences that say what to type."""
    message = message.replace("See get.samples,", "See the samples to check,")
    cuts = [match.end() for match in _END.finditer(message) if match["end"]]
    first, *rest = (message[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True))
    kept = [text for text in rest if not any(match.lastgroup for match in _CODE.finditer(text))]
    return "".join([_CODE.sub(_in_words, first), *kept]).strip()


def _in_words(match: re.Match[str]) -> str:
    if match.lastgroup is None:
        return match[0]
    return f"“{match[match.lastgroup].rpartition('.')[2].replace('_', ' ')}”"
