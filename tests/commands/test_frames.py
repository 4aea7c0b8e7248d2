import pandas as pd
from command_line import assert_same_results, read_json, tickratio

from tickratio.flows import replay_frames


def test_frames_give_the_results_of_their_files(simulated, tmp_path):
    paths = sorted(simulated.glob("SIMA*.csv.gz"))
    copies = [tmp_path / path.name for path in paths]
    for copy, path in zip(copies, paths, strict=True):
        copy.write_bytes(path.read_bytes())
    tickratio("replay", *copies, "--out", tmp_path / "files")
    accuracy = replay_frames([pd.read_csv(path) for path in paths], tmp_path / "frames")
    assert_same_results(tmp_path / "files", tmp_path / "frames")
    assert accuracy == read_json(tmp_path / "files" / "accuracy.json")
    assert accuracy["overall"]["cumulative"]["last-order"]["orders"] > 3000
