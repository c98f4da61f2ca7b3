"""What every check says about the function that a chapter hands out, which returns None."""

from importlib import import_module

import pytest


@pytest.mark.parametrize("number", [*range(1, 10), 19])
def test_the_unwritten_function_is_reported_once(number, capsys):
    import_module(f"homework.chapter{number}").check(lambda *arguments: None)
    assert capsys.readouterr().out.count("no answer yet") == 1
