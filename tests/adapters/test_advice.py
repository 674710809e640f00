"""A run that fails because of how it was set up says what to change, and that change mends it."""

import pytest
from asktell.adapters import Command
from driver.support import campaign, once

from asktell import InputError


def shell(folder, line, **options):
    return once(Command(["sh", "-c", line], base=folder, **options), folder)


@pytest.mark.parametrize(
    ("line", "place"),
    [
        ("echo solver 1.2; echo ' y =  3.0'", "stdout"),
        ("echo y: 3 >&2", "stderr"),
        ("printf '\\0\\1' > field.bin; echo y 3 > out.dat", "out.dat"),
        ("""echo '{"y": 3}' > out.json""", "out.json"),
    ],
)
def test_outputs_in_another_place_are_pointed_out(tmp_path, line, place):
    assert f'set results = "{place}"' in shell(tmp_path, line).reason
    assert shell(tmp_path, line, results=place).values["y"] == 3


def test_an_input_is_not_taken_for_the_place_of_the_outputs(tmp_path):
    (tmp_path / "deck").write_text("y 1\n")
    reason = shell(tmp_path, "echo 1 2 > forces.dat", files=["deck"]).reason
    assert "set results" not in reason
    assert "has 'forces.dat'. Have the program write results.txt, or say in outputs" in reason


@pytest.mark.parametrize("option", ["files", "links"])
def test_a_template_that_is_only_copied_is_pointed_out(tmp_path, option):
    (tmp_path / "deck").write_text("y {{a}}\nb {{b}}\n")
    reason = shell(tmp_path, "cat deck", results="stdout", **{option: ["deck"]}).reason
    assert "'deck' has placeholders" in reason
    assert shell(tmp_path, "cat deck", results="stdout", templates=["deck"]).reason is None


@pytest.mark.parametrize("where", ["At line 7 of file sink.f90", "sink.c:7: main: Assertion"])
def test_a_compiled_programs_source_is_not_said_to_be_lacking(tmp_path, where):
    for name in ("sink.f90", "sink.c", "sink.nml"):
        (tmp_path / name).write_text("")
    reason = shell(tmp_path, f"echo {where}; echo Cannot open sink.nml; exit 2").reason
    assert "lacks 'sink.nml'. If" in reason


def test_a_whole_line_as_the_program_is_to_be_split(tmp_path):
    with pytest.raises(InputError, match="each argument as an item"):
        once(Command(["./solver < deck"], base=tmp_path), tmp_path)


def test_a_function_that_takes_x_for_an_array_is_told_its_names():
    study = campaign()
    study.run(lambda x: x[0])
    assert "x is a dict by name, as in x['a']" in study.trials[0].reason
