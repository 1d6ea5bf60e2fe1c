"""Messages for a reader who never sees the study file: without its keys, and without advice about them."""

import re

from moopmu.settings import Settings

_WORDS = {
    "require.max_error": "the limit on the error",
    "require.max_total_variance": "the limit on the total variance",
    "require.max_worst_variance": "the limit on the largest variance",
    "the gain matrix is singular": "the measurements do not determine the state",
    "The gain matrix is singular: these": "These",
    "The gain matrix is singular": "The state is not determined",
    "is over search.max_cost, which only ends a front": "is over the most that was to be spent",
}
_SECTIONS = "|".join(Settings.model_fields)
_KEY = rf"(?<![\w./\\-])(?:{_SECTIONS})\.(?!csv|tsv|xlsx)[a-z_]{{3,}}|\[+(?:{_SECTIONS})\]+|`|(?<!\S)--[a-z]"


def without_keys(message: str) -> str:
    """Empty if all of it is about the study's keys."""
    for key, words in _WORDS.items():
        message = message.replace(key, words)
    message = re.sub(rf" ?\([^()]*?(?:{_KEY})[^()]*\)", "", message)
    sentences = []
    for sentence in re.split(r"(?<=\.) (?=[A-Z`])", message):
        clauses = sentence.split("; ")
        if not re.search(_KEY, clauses[0]):
            kept = "; ".join(clause for clause in clauses if not re.search(_KEY, clause))
            sentences.append(kept + "." * (sentence.endswith(".") and not kept.endswith(".")))
    return " ".join(sentences)


def violation_in_words(violation: str) -> str:
    """It holds a user's own names, so only the keys that moopmu put there go."""
    if re.match(r"require\.max_|the gain matrix", violation):
        return without_keys(violation) or violation
    violation = re.sub(r"^sites\.groups item ", "group ", violation)
    return re.sub(r' \(require\.(measure|(observability|survive) "\w+")\)$', "", violation)
