"""Our messages as an R user should read them."""

import re

_R_WORDS = {
    "None": "NULL",
    "True": "TRUE",
    "False": "FALSE",
    "Inputs": "inputs()",
    'missing="impute"': 'missing = "impute"',
    'Model(f, missing="impute")': 'Model(f, missing = "impute")',
    "Model(f, vectorized=False)": "Model(f, vectorized = FALSE)",
}
_DOTTED = re.compile(
    r"n_(knn|limit|perm|jobs)|boot_level|max_[a-z]+|coef_[a-z]+|noise_var|batch_size|id_cat"
    r"|return_shap|sequential_tot"
)


def in_r_words(message: str) -> str:
    """Messages put arguments and literals in backticks, and the user's own names in quotes."""

    def translated(match: re.Match[str]) -> str:
        word = match[1]
        return (
            f"`{word.replace('_', '.') if _DOTTED.fullmatch(word) else _R_WORDS.get(word, word)}`"
        )

    return re.sub("`([^`]+)`", translated, message)
