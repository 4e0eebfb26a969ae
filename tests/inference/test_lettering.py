"""Any name can be drawn."""

import io
import warnings
from xml.etree import ElementTree

import pytest

from darkfigure.inference.plots import new_figure, shortened


def figure_with(name):
    figure = new_figure(4, 2)
    axes = figure.add_subplot()
    axes.set_yticks([0, 1], ["a", name[:20]])
    axes.set_title(name, loc="left")
    return figure


def messages_of(figure, stream, kind):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(stream, format=kind)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize("name", ["age\x1b[2J", "nul\x00", "end\uffff"])
def test_control_characters_are_spelled_out(name):
    stream = io.BytesIO()
    assert messages_of(figure_with(name), stream, "svg") == []
    assert ElementTree.fromstring(stream.getvalue()).tag.endswith("svg")
    assert stream.getvalue().count(ascii(name)[1:-1].encode()) == 2


def test_another_font_gives_the_letters_that_the_default_lacks():
    # Matplotlib's own STIX fonts have this one, and DejaVu Sans does not.
    figure = figure_with("list \N{HIRAGANA LETTER NO}")
    assert messages_of(figure, io.BytesIO(), "png") == []
    assert len(figure.axes[0].get_yticklabels()[1].get_fontfamily()) > 1


def test_letters_that_no_font_has_give_one_message():
    (message,) = messages_of(figure_with("\U00030000\U00030001 \U00016ad0"), io.BytesIO(), "png")
    assert "No installed font" in message


def test_a_long_title_stays_inside_the_figure():
    figure = figure_with("Night shelter and day centre outreach register of the northern district")
    figure.savefig(io.BytesIO(), format="png")
    assert figure.get_tightbbox().x1 <= figure.get_figwidth()


def test_a_wide_letter_counts_twice_when_a_label_is_shortened():
    assert shortened("abcdefghijk", 11) == "abcdefghijk"
    assert shortened("abcdefghijkl", 11) == "abcd...ijkl"
    assert shortened("一二三四五六", 11) == "一二...五六"
