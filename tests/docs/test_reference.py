"""The Python reference is what the docstrings say, and they say enough."""

from docs import make_reference as reference


def test_each_public_call_names_its_arguments_result_and_errors():
    assert reference.missing() == []


def test_the_page_is_current():
    is_current = reference.PAGE.read_text(encoding="utf-8") == reference.page()
    assert is_current, "Run: python docs/make_reference.py"


def test_what_a_docstring_lacks_is_found():
    def halve(rows, exact=False) -> "list":
        """Halves.

        Args:
            rows: Some rows.
            size: No longer taken.
        """

    assert list(reference.faults(reference.Entry("halve", halve))) == [
        "Args lacks exact",
        "Args has size, which it does not take",
        "has no Returns",
        "has no Raises",
    ]
