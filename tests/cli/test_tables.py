"""Small tables of features: no row is dropped, and no column takes another meaning, in silence."""

from dataclasses import replace

import pytest

from digital_neuron.messages.errors import UserError
from digital_neuron.samples import Classes, SampleSpec, open_samples

SPEC = SampleSpec((4,), None, Classes(3, ("cat", "dog", "eel")))
ROWS = [[1, 2, 3, 4], [5, 6, 7, 8.5], [9, 10, 11, 12]]
BODY = "1,2,3,4\n5,6,7,8.5\n9,10,11,12\n"


def read(path):
    samples = open_samples(path, SPEC)
    labels = samples.labels(None, SPEC.classes, None)
    return samples.read(range(samples.count)).tolist(), labels if labels is None else list(labels)


def table(header, before=("",) * 3, after=("",) * 3):
    lines = map("".join, zip(before, BODY.split(), after, strict=True))
    return "\n".join([header, *lines])


QUIET = {
    "plain": table("a,b,c,d"),
    "a note on the first row": table("a,b,c,d,note", after=(",odd", ",", ",")),
    "a note on a later row": table("a,b,c,d,note", after=("", ",odd", "")),
    "a note that is a number": table("a,b,c,d,note", after=(",", ",7", ",")),
    "a note in front": table("note,a,b,c,d", before=(",", "odd,", ",")),
    "an index": table("id,a,b,c,d", before=("17,", "3,", "40,")),
    "an index last": table("a,b,c,d,Sample ID", after=(",17", ",3", ",40")),
    "inputs named by numbers": table("id,400,410,420,430", before=("1,", "2,", "3,")),
    "a current called Id": table("a,b,c,Id"),
    "a gas called NO": table("CO,NO,O3,SO2"),
    "a column of ticks": table("a,b,c,d,checked", after=(",TRUE", ",FALSE", ",TRUE")),
    "times": table("Time (s),a,b,c,d", before=("0.1,", "0.2,", "0.3,")),
    "a unit in the cells": table("a,b,c,Mass (kg)", after=(" kg", " kg", "")),
    "x and y": table("x,y,z,w"),
}


@pytest.mark.parametrize("form", QUIET)
def test_an_ordinary_table_is_read_without_a_word(write, caplog, form):
    assert read(write(QUIET[form])) == (ROWS, None)
    assert not caplog.text


@pytest.mark.parametrize(
    "above",
    ["Trial 7\na,b,c,d", "a,b,c,d\nV,V,A,A", "a,b,c,d\n-,-,-,-", "In,In,Out,Out\na,b,c,d"],
)
def test_a_row_that_is_left_out_gets_a_notice(write, caplog, above):
    assert read(write(table(above))) == (ROWS, None)
    assert "left out" in caplog.text


def test_a_column_of_labels_may_hold_class_names(write):
    assert read(write(table("a,b,c,d,class", after=(",eel", ",cat", ",dog")))) == (ROWS, [2, 0, 1])


def test_a_column_of_class_names_is_the_labels_under_any_heading(write):
    assert read(write(table("a,b,c,d,kind", after=(",eel", ",cat", ",dog")))) == (ROWS, [2, 0, 1])


REFUSED = {
    "a,b,c,d\nNA,NA,3,4\n": "line 2, column 1: 'NA' is not a number",
    "a,b,c,d\nNA,NA,NA,NA\n": "line 2, column 1: 'NA' is not a number",
    "a,b,c,d\nlow,low,low,4\n": "line 2, column 1: 'low' is not a number",
    "a,b,c,d\n,,,4\n": "line 2, column 1: the cell is empty",
    "a,b,c,d\n1,2\n": "line 2 has 2 values",
    "a,b,c,d\n1,2,3,4,5\n": "ambiguous|line 2 has 5 values",
    "NA,NA,3,4\n": "line 1, column 1: 'NA' is not a number",
    "1,2,3,4\na,b,c,d\n": "line 2, column 1: 'a' is not a number",
    "id,a,b,c\n": "has 3 values beside the column 'id', but the network takes 4",
    "d,c,b,a\n": "the order of the inputs is ambiguous",
    "timestamp,a,b,c\n": "beside the column 'timestamp'",
    "a,b,c,mass kg\n1,2,3,4 lb\n": "'4 lb' is not a number",
    ",a,b,c\n": "has 3 values beside the column ''",
}


@pytest.mark.parametrize("top", REFUSED)
def test_a_doubtful_table_is_refused_with_the_cause(write, top):
    with pytest.raises(UserError, match=REFUSED[top]):
        read(write(top + BODY))


@pytest.mark.parametrize(
    "line",
    [
        "0.5;1,200;-3;1,234,567.25",
        "0,5;1.200;\u22123;1.234.567,25",
        "0,5;1\u00a0200;3-;1 234 567,25",
        "\uff10\uff0e\uff15;1'200;(3);1234567.25",
    ],
)
def test_a_number_is_read_in_any_form_that_is_not_ambiguous(write, line):
    assert read(write(line)) == ([[0.5, 1200, -3, 1234567.25]], None)


def test_a_narrow_table_is_one_sample_only_if_it_is_a_bare_grid(write):
    assert read(write("1,2\n3,4\n")) == (ROWS[:1], None)
    for narrow in ("a,b\n1,2\n3,4\n", "1,2\n3,4\n5,6\n7,8\n"):
        with pytest.raises(UserError, match="has 2 values, but the network takes 4"):
            read(write(narrow))


def test_true_and_false_are_inputs_where_the_network_needs_them(write):
    assert read(write("a,b,wet,dry\n1,2,True,False")) == ([[1, 2, 1, 0]], None)


def test_a_short_row_that_counts_is_a_header_only_above_decimals(write):
    spec = replace(SPEC, shape=(3,))
    assert open_samples(write("0,1,2\n0.5,1.0,2.0\n"), spec).count == 1
    assert open_samples(write("0,1,2\n5,1,2\n"), spec).count == 2
    assert read(write("0,1,2,3\n")) == ([[0, 1, 2, 3]], None)


def test_a_later_row_tells_what_a_mark_is_for(write):
    assert read(write("1,250;2;3;4\n0,5;2;3;4"))[0][0][0] == 1.25
    assert read(write("1,250;2;3;4\n0.5;2;3;4"))[0][0][0] == 1250
    assert read(write("1.250;2;3;4\n0,5;2;3;4"))[0][0][0] == 1250
    assert read(write("1.250;2;3;4\n0.5;2;3;4"))[0][0][0] == 1.25


def test_inputs_go_by_the_headings_of_the_calibration_table(write, caplog):
    columns = open_samples(write(table("Wind,rain,sun,fog")), SPEC).columns
    spec = replace(SPEC, columns=columns)
    samples = open_samples(write("fog,day,sun,rain,wind\n4,45413,3,2,1\n"), spec)
    assert (samples.read([0]).tolist(), caplog.text) == (ROWS[:1], "")
    assert open_samples(write("wind,rain,sun,hail\n1,2,3,4\n"), spec).read([0]).tolist() == ROWS[:1]
    assert "left to right" in caplog.text
