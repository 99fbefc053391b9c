"""The code in a MATPOWER file is evaluated as MATLAB would, or refused by its line."""

import math
import random
import re

import pytest

from openswem.faults import BadInput
from swem.readers.case_files import read_case, read_case_file
from swem.readers.files import Upload
from swem.readers.matpower.matlab_script import COLUMNS, Script
from tests.readers.matpower_files import THREE_BUS, faults, three_bus


@pytest.mark.parametrize(
    ("code", "value"),
    [
        ("x = [1 -2, 1 - 2, 1-2 +3]", [[1, -2, -1, -1, 3]]),
        ("x = [-2^2, 2^-1, 2^3^2, 1 + 2 * 3, 8 / 4 / 2, 1d1, 2.^2]", [[-4, 0.5, 64, 7, 1, 10, 4]]),
        ("a = 3; x = [a (1) a(1) -a' ~a]", [[3, 1, 3, -3, 0]]),
        ("x = [1 2; 3 4]' * [1; 1]", [[4], [6]]),
        ("x = [1 2; 3 4] .* [10 100]", [[10, 200], [30, 400]]),
        ("x = [1 ... a comment\n 2 % another ]\n\n 3, 4,]", [[1, 2], [3, 4]]),
        ("x = [12/sqrt(4) -50/2; Inf -inf]", [[6, -25], [math.inf, -math.inf]]),
        ("x = [1:3, 5:-2:0, 1:0]", [[1, 2, 3, 5, 3, 1]]),
        ("a = [1 2; 3 4]; x = [a(2) a(end) a(end, 1) a(1, :)]", [[3, 4, 3, 1, 2]]),
        ("x = [1 2; 3 4]; x(x(:, 1) > 2, 2) = 9", [[1, 2], [3, 9]]),
        ("x = [1 2]; x(end + 1, :) = [3; 4]; x(1, 3) = 5", [[1, 2, 5], [3, 4, 0]]),
        ("x = [1 2; 3 4; 5 6]; x(find(x(:, 2) == 4), :) = []", [[1, 2], [5, 6]]),
        ("x = [1 2]; y = x; y(1) = 7", [[1, 2]]),
        ("x = sparse([1 1 2], [2 2 1], [3 4 5])", [[0, 7], [5, 0]]),
        (
            "x = [round([-2.5 0.5]) max(1, 2) sum([1 2; 3 4]) size(eye(2), 1)]",
            [[-3, 1, 2, 4, 6, 2]],
        ),
        ("x = 1; if x > 1, x = 2; elseif x && ~isempty(x), x = 3; else x = 4; end", [[3]]),
        ("x = 1; if [1 0], x = 2; end", [[1]]),
        ("x = 1; return; x = 2", [[1]]),
        ("x = 1;\n%{\n%{\n%}\nx = 2;\n%}\nnames = {'it''s % }'; 'b'};", [[1]]),
        ("x = 1; names = {'a', 'b'}'; padded = ['a '; 'bc'];", [[1]]),
        ("define_constants; x = [PD PMAX ANGMIN NCOST]", [[3, 9, 12, 4]]),
        ("[a, ~, c] = idx_gen; [~,~,~,~,~,~,~,~,~,~,~, d] = idx_brch; x = [a c d]", [[1, 3, 14]]),
    ],
)
def test_values_are_matlab_s(code, value):
    assert Script(code).variables["x"].tolist() == value


def test_the_unit_conversions_of_distribution_cases():
    more = """
        [PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
            VA, BASE_KV] = idx_bus;
        [F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
        ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
        mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3 * sin(acos(0.6));
    """
    case = read_case(three_bus(more))
    assert case.load_mw == {"3": pytest.approx(0.12)}
    assert case.lines[0].reactance_pu == pytest.approx(0.1 / 529)  # 230 kV squared, over 100 MVA


def test_the_first_version_of_the_format():
    header = "function [baseMVA, bus, gen, branch, areas, gencost]"
    text = THREE_BUS.read_text().replace("mpc.version = '2';", "").replace("function mpc", header)
    assert read_case(Upload("old.m", text.replace("mpc.", "").encode())) == read_case(THREE_BUS)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("for k = 1:3, mpc.bus(k, 3) = 1; end", "'for' is not evaluated"),
        ("mpc = scale_load(2, mpc);", "the function scale_load is not evaluated"),
        ("eval('mpc.bus(3, 3) = 1');", "'eval' is not evaluated"),
        ("disp(evalc('mpc.bus(3, 3) = 1'));", "the function evalc is not evaluated"),
        ("more_changes", "'more_changes' is not evaluated"),
        ("load other.mat", "'load' is not evaluated"),
        ("mpc.bus(3, 3) += 1;", "cannot evaluate this"),
        ("mpc.('bus')(3, 3) = 1;", "expected a name"),
        ("mpc.bus(3, PD) = 1;", "'PD' is not a number"),
        ("mpc.bus(3, 3) = mpc.bus(4, 3);", "index 4 is out of range: the maximum is 3"),
        ("mpc.bus(:, 3) = [1 2];", "cannot put 1 by 2 into 3 by 1"),
        ("mpc.bus(3, 3) = sqrt(-1);", "not a real number"),
        ("mpc.bus(3, 3) = 2i;", "'2i' is not a number"),
        ("if 1, mpc.baseMVA = 1;", "this 'if' has no 'end'"),
        ("function y = sqrt(x)", "a second function"),
        ("%{", "never closed"),
        ("x = zeros(1e5);", "more than 12,000,000 cells"),
        ("x = 1:1e300;", "more than 12,000,000 cells"),
        ("x = zeros(300);" + "y = x + x;" * 400, "more than 60,000,000 cells"),
        ("x = " + "(" * 40 + "1" + ")" * 40, "nested more than 32"),
        ("x = " + "-" * 40 + "1", "nested more than 32"),
    ],
)
def test_code_that_is_not_evaluated_is_refused_by_its_line(more, cause):
    (fault,) = faults(three_bus(more))
    assert fault.startswith("line 32: ") and cause in fault


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("3\t1\t150", "3\t1\tx150", "line 11: 'x150' is not a number"),
        ("3\t1\t150", "3\t150", "line 11: mpc.bus: 12 columns, but the first row has 13"),
        ("3\t1\t150", "3,,1,150", "line 11: expected a value"),
        ("360;\n];", "360;", "line 27: mpc.branch is never closed"),
        ("0.9;\n];", "0.9;", "line 8: mpc.bus is never closed"),
        ("mpc.gencost", "mpc.other", "mpc.gencost is missing"),
    ],
)
def test_a_damaged_matrix(old, new, cause):
    (fault,) = faults(three_bus(old=old, new=new))
    assert cause in fault


RICH = """function mpc = rich
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 10 0 1; 2 1 20 4 0; 3 1 90 0 2];
mpc.gen = [1 0 0 0 0 1 100 1 200 5; 2 0 0 0 0 1 100 1 150 0];
mpc.gencost = [2 0 0 3 0.1 20 7 0; 1 0 0 2 0 0 100 4000];
mpc.branch = [1 2 0.01 0.1 0 300 0 0 0.9 2 1; 2 3 0 0.2 0 0 0 0 0 0 1];
mpc.dcline = [1 3 1 0 0 0 0 1 1 -10 30 0 0 0 0 1 0.02];
mpc.A = sparse([1; 1], [4; 5], [1; 2], 1, 5);
mpc.u = 3;
scale = 1.5;
mpc.bus(:, 3) = mpc.bus(:, 3) * scale;
if scale > 1, mpc.gen(2, 9) = 120; end
"""


def outcome(text):
    try:
        read = read_case_file(Upload("rich.m", text.encode()))
    except BadInput:
        return None
    return read.case, read.notes


def test_no_statement_can_be_dropped_in_silence():
    lines, before = RICH.splitlines(keepends=True), outcome(RICH)
    same = [
        x for n, x in enumerate(lines) if outcome("".join(lines[:n] + lines[n + 1 :])) == before
    ]
    assert before and same == lines[:2]  # the header, and the version that is assumed anyway


@pytest.mark.parametrize("seed", range(3))
def test_no_number_can_be_changed_in_silence(seed):
    """It changes the case, or a note tells of it or of its column, or the file is refused."""
    rng, before, silent = random.Random(seed), outcome(RICH), []
    for number in re.finditer(r"(?<![\w.])\d[\d.]*", RICH):
        new = 0 if float(number[0]) else rng.choice([0.5, 3, 17])
        if outcome(f"{RICH[: number.start()]}{new}{RICH[number.end() :]}") == before:
            line = RICH[: number.start()].rpartition("\n")[2]
            if written := re.match(r"mpc\.(\w+) = \[", line):
                column = len(re.split(r"[;\[]", line)[-1].replace("-", "").split())
                if COLUMNS[written[1]].split()[column] in before[1][-1]:
                    continue
            silent.append(line + number[0])
    # A limit that a later statement replaces, and a test that still holds.
    assert [each[-9:] for each in silent] == ["100 1 150", "scale > 1"]
