"""What each setting means: the docstring under its field.

Pydantic can collect these as each class is made, but reading all that source slows every start by a seventh.
"""

import ast
import inspect
from functools import cache
from itertools import pairwise

from pydantic import BaseModel


def description(model: type[BaseModel], key: str) -> str:
    """On one line, or empty. The key is as a file writes it."""
    name = next((name for name, field in model.model_fields.items() if field.alias == key), key)
    owner = next((each for each in model.__mro__ if name in inspect.get_annotations(each)), None)
    return _docstrings(owner).get(name, "") if owner else ""


@cache
def _docstrings(model: type) -> dict[str, str]:
    try:
        [definition] = ast.parse(inspect.getsource(model)).body
    except (OSError, SyntaxError):  # it was installed without its source, or made within a function
        return {}
    assert isinstance(definition, ast.ClassDef)
    found = {}
    for pair in pairwise(definition.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                found[name] = " ".join(text.split())
    return found
