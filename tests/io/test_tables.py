"""Tables as people save them: the right values, or a message that names the cause."""

import numpy as np
import pytest

from torchsubband.io.tables import AmbiguousTableError, read_table

ROWS = ["0.000,-0.145,1012.5", "0.004,0.12,1013.25", "0.008,-0.5,1011", "0.012,1.25,1012.75"]
PLAIN = "time,ecg,resp\n" + "\n".join(ROWS) + "\n"
VALUES = [[-0.145, 0.12, -0.5, 1.25], [1012.5, 1013.25, 1011, 1012.75]]
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")
SAVED_AS = {
    "plain": PLAIN,
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r").rstrip(),
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "cp1252": ("Température en °C\n\n" + PLAIN).encode("cp1252"),
    "aligned": PLAIN.replace(",", "   ").replace("\n0", "\n  0"),
    "savetxt": "# " + PLAIN.replace(",", " "),
    "quoted": '"' + PLAIN.replace(",", '", "').replace("\n", '"\n"')[:-1],
    "european": "sep=;\n" + EUROPEAN,
    "grouped": EUROPEAN.replace(";101", ";1.01"),
    "spaced-commas": EUROPEAN.replace(";", " "),
    "typeset": PLAIN.replace("-0.145", "−1.45E-1").replace("-0.5", "(0.5)"),
    "settings": "Device,A,1\nRate,250\n" + PLAIN,
    "units": PLAIN.replace("resp\n", "resp\ns,mV,hPa\n"),
    "gaps-and-total": PLAIN.replace("\n0.008", "\n\n,,\n0.008") + "Total,0.725,4049.5\n,,\n",
    "notes": PLAIN.replace("\n", ',"a, b\nc"\n'),
    "dates": PLAIN.replace("\n0.0", "\n2024-01-01 10:00:"),
}


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return run


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_form_reads_alike_and_is_written_back_in_its_form(read, tmp_path, form):
    table = read(SAVED_AS[form])
    assert (table.names, table.values.tolist()) == (["ecg", "resp"], VALUES)
    table.write(tmp_path / "copy.csv", table.values / 3)
    copy = read_table(tmp_path / "copy.csv")
    assert copy.names == table.names
    np.testing.assert_allclose(copy.values, table.values / 3, atol=1e-6)


def test_only_the_signals_cells_change(read, tmp_path):
    table = read('Run 7\r\nt;"a;b";v\r\n0,10;x; 2,5\r\n0,20;"y";"1"\r\n0,30;;4\r\nEnd')
    table.write(tmp_path / "copy.csv", np.array([[1000.25, -3000.5, 0]]))
    expected = (
        b'Run 7\r\nt;"a;b";v\r\n0,10;x; 1000,250\r\n0,20;"y";"-3000,500"\r\n0,30;;0,000\r\nEnd'
    )
    assert (tmp_path / "copy.csv").read_bytes() == expected


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("3\n1\n2\n", [[3, 1, 2]]),
        ("0,05\n1,5\n-2,25\n", [[0.05, 1.5, -2.25]]),
        ("mV\n3\n1,5\n2,25\n", [[3, 1.5, 2.25]]),
        ("a,b\n3,5\n1,25\n2,7\n", [[3, 1, 2], [5, 25, 7]]),
        ("3,-5\n1,25\n2,7\n", [[3, 1, 2], [-5, 25, 7]]),
        (
            "3,500,100\n1,250,300\n2,700,200\n4,5,6\n",
            [[3, 1, 2, 4], [500, 250, 700, 5], [100, 300, 200, 6]],
        ),
        ("1.500\n1.250\n2.750\n", [[1.5, 1.25, 2.75]]),
        (",0\n0,3.5\n1,1.5\n2,2.5\n", [[3.5, 1.5, 2.5]]),
        ("3,1,2,5\n", [[3, 1, 2, 5]]),
    ],
)
def test_bare_numbers(read, content, expected):
    assert read(content).values.tolist() == expected


@pytest.mark.parametrize(
    ("content", "cause", "options", "first"),
    [
        ("3,5\n1,25\n2,7\n", "two columns or one number", {"decimal": ","}, [3.5, 1.25, 2.7]),
        ("3,5\n1,25\n2,7\n", "two columns or one number", {"delimiter": ","}, [3, 1, 2]),
        ("t;v\n1;1.234\n2;987\n", "line 2 has '1.234'", {"decimal": ","}, [1234, 987]),
        ("t\tv\n1\t1,234\n2\t2,500\n", "line 2 has '1,234'", {"decimal": "."}, [1234, 2500]),
        ("3 1 2\n5 9 4\n", "rows or the columns", {"layout": "rows"}, [3, 1, 2]),
    ],
)
def test_a_doubt_is_named_and_an_option_settles_it(read, content, cause, options, first):
    with pytest.raises(AmbiguousTableError, match=cause):
        read(content)
    assert read(content, **options).values[0].tolist() == first


def test_columns_go_by_name_or_number(read):
    assert read(PLAIN.replace("0.12", ""), columns=["RESP", 1]).names == ["resp", "time"]
    with pytest.raises(ValueError, match="did you mean 'resp'"):
        read(PLAIN, columns=["rsp"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("0.12", ""), "line 3 has '' for ecg"),
        (PLAIN.replace("-0.145", "NaN"), "line 2 has 'NaN' for ecg"),
        (PLAIN.replace("-0.5", "1_0"), "line 4 has '1_0'"),
        ("day,v\n2024-01-01,about 2\n2024-01-02,1\n2024-01-03,5\n", "line 2 has 'about 2'"),
        ('v\n1.5\n""\n2\n', "line 3 has ''"),
        (PLAIN.replace(",1011", ",1,011"), "line 4 has 4 fields"),
        (PLAIN.replace(",101", ",1,01"), "names 3 columns, but line 2 has 4"),
        (PLAIN + PLAIN, "line 6 has 'ecg'"),
        (PLAIN.replace("0.12", '"0.12'), "line 3 opens a quote"),
        ("time,ecg\n", "no column of numbers"),
        ("", "it is empty"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_a_fault_is_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)
