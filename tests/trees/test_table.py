import numpy as np
import pandas as pd
import pytest

from rld_opt.errors import InputError
from rld_opt.files.writing import write_csv
from rld_opt.trees.tree import Tree

CLEAN = "node,parent,probability,demand\n0,,1,\n1,0,0.125,1250.5\n2,0,0.875,-20\n"


def tree_of(folder, text, encoding="utf-8"):
    (folder / "tree.csv").write_bytes(text.encode(encoding))
    return Tree.read(folder / "tree.csv")


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
        CLEAN.replace(",0,", ",0.0,"),
        CLEAN.replace("0,,1,", "0,NA,1,NA"),
        CLEAN.replace("0,,1,", "0,-1,,-"),
        CLEAN.replace("0,,1,", "0"),
        CLEAN.replace("0.125", "12.5%").replace("0.875", "87.5%"),
        "Scenarios\n\n" + CLEAN.replace("demand\n", "Demand 1\n,,-,MW\n"),
        CLEAN + "Total,,2,1230.5\n\nSource: our desk, May 2022\n",
        "demand,probability,parent,node,remark\n1250.5,.125,0,1,high\n-20,.875,0,2\n,1,,0,\n",
    ],
)
def test_each_saving_gives_the_clean_tree(tmp_path, text):
    tree = tree_of(tmp_path, text, "utf-16")
    assert (tree.names.tolist(), tree.parent.tolist()) == (["0", "1", "2"], [-1, 0, 0])
    assert tree.probability.tolist() == [1, 0.125, 0.875]
    assert tree.demand[1:].tolist() == [[1250.5], [-20]]


def test_a_workbook_and_a_frame_give_the_tree_of_the_csv(tmp_path, cases):
    frame = pd.read_csv(cases / "small_tree.csv")
    frame.to_excel(tmp_path / "tree.xlsx", index=False)
    clean, saved = Tree.read(cases / "small_tree.csv"), Tree.read(tmp_path / "tree.xlsx")
    assert Tree.read(clean.to_frame()) == clean
    assert saved.names.tolist() == clean.names.tolist()
    np.testing.assert_allclose(saved.probability, clean.probability, rtol=1e-14)
    np.testing.assert_array_equal(saved.demand, clean.demand)


def test_rows_that_are_no_nodes_are_counted(tmp_path):
    (note,) = tree_of(tmp_path, CLEAN + "Total,,2,9\nThe end,,,\n").notes
    assert note.startswith("tree.csv: 2 rows left out")


def test_odd_names_survive_writing(tmp_path):
    names = ["-", "=A1", "NA", "Total", "007"]
    chances, demand = [1, 0.5, 0.5, 1, 1], [np.nan, np.nan, np.nan, -5, 5]
    tree = Tree(parent=[-1, 0, 0, 1, 2], probability=chances, demand=demand, names=names)
    write_csv(tree.to_frame(), tmp_path / "tree.csv")
    assert Tree.read(tmp_path / "tree.csv") == tree


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "3,9,1,5\n", 'row 5, column "parent": "3" is an orphan'),
        (CLEAN + "3,9,,\n", 'row 5, column "parent": "3" is an orphan'),
        (CLEAN + ",2,1,5\n", 'row 5, column "node": the node has no name'),
        (CLEAN + "3,,1,5\n", "it has no parent"),
        (CLEAN.replace("demand", "demand_2"), "not one per period"),
        (CLEAN.replace("demand", "demand,buy price"), '"buy price" would not be read'),
    ],
)
def test_a_faulty_table_is_refused_with_the_place(tmp_path, text, message):
    with pytest.raises(InputError, match=f"tree.csv: .*{message}"):
        tree_of(tmp_path, text)
