from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).resolve().parents[2] / "examples" / "own_model.ipynb"
CHECK = """
accuracy = scores["at the order"].unstack()
assert run.simulated and len(orders) > 10_000
assert (accuracy["small"] > 0.3).all() and (accuracy["marked-extended"] > accuracy["last-order"]).all()
"""


def test_the_notebook_runs_and_plots(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    assert "SIMULATED" in notebook.cells[0].source
    assert not any(cell.get("outputs") for cell in notebook.cells), "clear the outputs, which may hold paths"
    notebook.cells.append(nbformat.v4.new_code_cell(CHECK))
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 2
