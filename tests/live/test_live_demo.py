from demo_watching import assert_moving_accuracy


def test_without_java_the_demo_runs_on_the_mock_cluster(page, tmp_path):
    assert_moving_accuracy(page, tmp_path, "librdkafka's mock cluster", PATH=str(tmp_path))
