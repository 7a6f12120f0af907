"""A table written back as it came, and workbooks."""

import zipfile

import numpy as np
import pytest

from bsstoolkit.errors import InputError, ResultWarning, collect_warnings
from bsstoolkit.io.export import write_recording
from bsstoolkit.io.reading import read

MUSE = "timestamps,TP9,AF7,AF8,TP10,Right AUX,Marker0\n" + "".join(
    f"{1.5e9 + k / 256:.3f},{'<' if k == 2 else ''}{k % 7 * 10}.125{'>' if k == 2 else ''},"
    f"1.5,2.5,3.5,80.0,{k % 2}\n"
    for k in range(40)
)
# <…> is the sample of 20.125 that will change.
TABLES = [
    MUSE,
    "# fs=100\r\nCz;Pz;note\r\n1,125;2;a\r\n\r\n# aside\r\n60,5;4;\r\n <20,125> ;6;b\r\n",
    '# fs=100\nnote,Cz,Pz\nx,"1,5",2\n"a, b","60,5",4\n"two\nlines","<20,125>",6',
    "% fs=100\rt  Cz  Pz\r0.00   1.125 2\r0.01  60.5   4\r0.02  <20.125> 6  \r",
    "# fs=100\nCz\tPz\tµ\n1.125\t2\t\n60.5\t4\tü\n<20.125>\t6\t\n",
]


def negated(recording):
    """With the sign of one sample changed."""
    data = recording.data.copy()
    data[0, 2] *= -1
    return recording.with_samples(lambda start, stop: data[:, start:stop])


@pytest.mark.parametrize("text", TABLES, ids=range(len(TABLES)))
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16-be", "utf-16", "cp1252"])
def test_only_the_changed_samples_differ(tmp_path, text, encoding):
    source, target = tmp_path / "in.txt", tmp_path / "out.txt"
    source.write_bytes(text.replace("<", "").replace(">", "").encode(encoding))
    with collect_warnings(silent=True):
        recording = read(source)
    write_recording(negated(recording), target, force=False, like_input=True)
    assert target.read_bytes() == text.replace("<", "-").replace(">", "").encode(encoding)


def test_whole_numbers_get_decimals_and_chosen_channels_their_own_columns(tmp_path, rng):
    counts = rng.integers(-50, 50, (30, 3))
    np.savetxt(tmp_path / "in.csv", counts, "%d", ",", header="a,b,c", comments="")
    recording = read(tmp_path / "in.csv", rate=100, channels=["c", "a"])
    thirds = recording.with_samples(lambda start, stop: recording.window(start, stop) / [[3], [1]])
    write_recording(thirds, tmp_path / "out.csv", force=False, like_input=True)
    found = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(found, counts / [1, 1, 3], atol=1e-3)


def test_the_plain_form_names_its_unit_and_the_option(tmp_path):
    (tmp_path / "in.csv").write_text(MUSE.replace("<", "").replace(">", ""))
    recording = read(tmp_path / "in.csv")
    with pytest.warns(ResultWarning, match=r"in volts.*timestamps, Right AUX, Marker0.*like-input"):
        write_recording(recording, tmp_path / "out.csv", force=False)
    np.testing.assert_array_equal(read(tmp_path / "out.csv").data, recording.data)
    (tmp_path / "in.csv").write_text(MUSE[:200])
    with pytest.raises(InputError, match="was changed"):
        write_recording(recording, tmp_path / "late.csv", force=False, like_input=True)


def workbook(path, **sheets):
    def cell(value):
        text = f'<c t="inlineStr"><is><t>{value}</t></is></c>'
        return text if isinstance(value, str) else f"<c><v>{value}</v></c>"

    with zipfile.ZipFile(path, "w") as book:
        names = "".join(f'<sheet name="{name}" r:id="{name}"/>' for name in sheets)
        book.writestr("xl/workbook.xml", f"<workbook><sheets>{names}</sheets></workbook>")
        kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
        link = '<Relationship Id="{0}" Type="{1}" Target="{2}"/>'.format
        links = [link(name, f"{kind}/worksheet", f"worksheets/{name}.xml") for name in sheets]
        book.writestr(
            "xl/_rels/workbook.xml.rels", f"<Relationships>{''.join(links)}</Relationships>"
        )
        root = link("book", f"{kind}/officeDocument", "xl/workbook.xml")
        book.writestr("_rels/.rels", f"<Relationships>{root}</Relationships>")
        for name, rows in sheets.items():
            body = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)
            book.writestr(
                f"xl/worksheets/{name}.xml", f"<worksheet><sheetData>{body}</sheetData></worksheet>"
            )
    return path


def test_a_workbook_is_read_as_a_table(tmp_path):
    pytest.importorskip("python_calamine")
    rows = [[4 * k, 1.234 * k, 987, k % 2] for k in range(5)]
    eeg = [["Subject 7"], ["Time (ms)", "Fp1", "Cz", "Marker"], *rows]
    path = workbook(tmp_path / "a.xlsx", Notes=[["gain", 24]], EEG=eeg)
    with pytest.warns(ResultWarning, match="longest sheet, EEG, not Notes"):
        read(path)
    recording = read(path, variable="EEG")
    assert (recording.channel_names, recording.rate) == (("Fp1", "Cz"), 250)
    np.testing.assert_array_equal(recording.data, np.array(rows).T[1:3])
    write_recording(negated(recording), tmp_path / "out.csv", force=False, like_input=True)
    assert (tmp_path / "out.csv").read_text().splitlines()[4].startswith("8,-2.468")
    with pytest.raises(InputError, match="cells in EEG, Notes, but not in 'Raw'"):
        read(path, variable="Raw")
