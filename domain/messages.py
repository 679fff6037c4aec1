"""Mark English text that is translated later, where the reader's language is known."""


def N_(message: str) -> str:
    """gettext's usual name, which `pybabel extract` looks for."""
    return message
