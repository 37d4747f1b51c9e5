"""Messages are of one kind if one line of code issued them, whatever their words."""

import pytest

from spark_coreset.cli.console import messages_on_stderr, note
from spark_coreset.errors import warn


@pytest.mark.parametrize("issue", [warn, note])
def test_many_messages_of_one_kind_bury_no_other(issue, capsys):
    with messages_on_stderr():
        for number in [0, *range(9)]:
            issue(f"File {number} is odd. See line {number}.")
        issue("A is wide. See --columns.")
        issue("B is text. See --columns.")
        issue("C is empty. See --columns.")
        issue("D is a key. See --columns.")
    lines = capsys.readouterr().err.splitlines()
    assert [line.split()[1] for line in lines] == ["File"] * 3 + [*"ABCD"]
    assert [at for at, line in enumerate(lines) if "No more" in line] == [2]
