from command_line import tickratio
from feeds import day_of, save_lines
from following import live_command


def test_topics_are_made_with_the_partitions_asked_for(kafka, tmp_path):
    """The mock cluster gives every new topic four."""
    ticks = save_lines(tmp_path / "ticks.jsonl", day_of("A"))
    tickratio("publish", ticks, "--brokers", kafka.address, "--topic", "new-ticks", "--partitions", 3)
    kafka.on_every_broker(lambda topics: "new-ticks" in topics)
    tickratio(
        *live_command(kafka, "new-ticks", tmp_path / "run", "--until-end", "--out-topic", "new-results")
    )
    kafka.on_every_broker(lambda topics: "new-results" in topics)
    topics = kafka.admin.list_topics(timeout=60).topics
    assert [len(topics[name].partitions) for name in ("new-ticks", "new-results")] == [3, 3]
