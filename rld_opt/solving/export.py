"""A model's program as a file for any solver, or its tree as a table."""

from collections.abc import Iterable

from rld_opt.files.writing import StrPath
from rld_opt.model.model import Model
from rld_opt.problem.cutting import Branches
from rld_opt.solving.prepare import prepared_to_cut
from rld_opt.solving.solve import on_a_tree


def export(
    model: Model, path: StrPath, *, branches: Branches = None, inputs: Iterable[StrPath] = ()
) -> int:
    """Write the scenario-tree program, or its tree.

    Parameters
    ----------
    model
        Revisions are cut into a tree, as for the LP.
    path
        Its ending says what to write: `.lp` or `.mps` for the program, `.csv` for the tree.
    branches
        After each market, as in `solve`.
    inputs
        Files that must not be written over, besides the model's own data.

    Returns
    -------
    int
        The number of nodes in the tree.
    """
    from rld_opt.lp import export as writer

    if getattr(model, "network", None):
        from rld_opt.solving.network import export_network

        return export_network(model, path, branches, inputs)
    ready, _, branches = prepared_to_cut(model, branches)
    decisions = on_a_tree(ready, branches)
    writer.export(decisions, path, inputs=[*inputs, *model.files()])
    return len(decisions.tree)
